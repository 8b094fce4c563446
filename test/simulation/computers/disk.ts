// The agents' files are real, but each call is made at once and is a step at which one may be killed.
import fs from 'node:fs'
import promises from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Readable, Writable } from 'node:stream'
import { between } from '../world/random.ts'
import { sleep, step } from '../world/time.ts'

/** Whoever started this process removes it. */
export const DISK = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), 'disk-')))

/** Nothing of the real host is there, so nothing of it can change a run. */
function onDisk(call) {
  return (path, ...rest) =>
    step(() => {
      if (`${path}`.startsWith(DISK)) return call(path, ...rest)
      throw Object.assign(new Error(`There is no ${path}.`), { code: 'ENOENT' })
    })
}

const AS_THEY_ARE =
  'access appendFile copyFile lstat mkdir readdir readFile readlink realpath rename rm rmdir stat unlink utimes writeFile'
for (const name of AS_THEY_ARE.split(' ')) promises[name] = onDisk(fs[`${name}Sync`])

const nothing = async () => {}

Object.assign(promises, {
  chmod: nothing,
  chown: nothing,
  symlink: (target, path) => onDisk(() => fs.symlinkSync(target, path))(path),
  opendir: onDisk(fs.opendirSync),
  mkdtemp: onDisk((prefix) => fs.mkdirSync(prefix + between(0, 2 ** 32), { recursive: true })),
  // By its path, since a killed agent would never close a descriptor.
  open: onDisk((path, flag) => ({
    writeFile: (data) => step(() => fs.writeFileSync(path, data, { flag })),
    stat: (options) => step(() => fs.statSync(path, options)),
    sync: () => syncing(),
    chmod: nothing,
    chown: nothing,
    close: nothing,
  })),
})

const syncing = () => sleep(between(1, 10))
const withCallback =
  (call) =>
  (...given) =>
    call(...given.slice(0, -1)).then((result) => given.at(-1)(null, result), given.at(-1))

Object.assign(fs, {
  open: withCallback(
    onDisk((path, flags, mode) => fs.openSync(path, flags & ~fs.constants.O_SYNC, mode)),
  ),
  writeFile: withCallback((fd, data) => step(() => fs.writeFileSync(fd, data)).then(syncing)),
  fsync: withCallback(syncing),
  createReadStream: (path) => Readable.from([fs.readFileSync(path)]),
  createWriteStream: (path) =>
    new Writable({
      write: (chunk, _encoding, done) => promises.appendFile(path, chunk).then(() => done(), done),
    }),
})
