import { chmod, mkdir, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { hostNameOf } from '../../agent/confinement/names.ts'
import { MOST_CONFINED_PROCESSES } from '../../agent/drivers/package/enclosure.ts'
import { allPids, readProcFile } from '../../agent/host/processes.ts'
import { inSandbox, sandboxed } from '../support/sandbox.ts'
import { servicesIn } from '../support/scratch.ts'
import { bundledProgram } from './support/bundled-program.ts'
import { driverBench } from './support/driver-bench.ts'
import { patientDriver, probingComputer, STRANGER } from './support/driver-probes.ts'
import { burn } from './support/driver-specimens.ts'
import { linesOf, never, scratchDirectory, textOf, writtenTo } from './support/host.ts'
import { executable, PUBLISH, STAY, shellPackage } from './support/scripts.ts'

const MIB = 2 ** 20
const allocate = (mebibytes) => `node -e "Buffer.alloc(${mebibytes * MIB}, 1)" && echo done`
const bench = async (script, options = STRANGER, packaging = {}) =>
  driverBench(patientDriver(), await shellPackage(script, packaging), options)
const logOf = async ({ workload }) => (await workload.readLogs(100))[0]?.text
const holders = () => allPids().filter((pid) => readProcFile(pid, 'cmdline')?.startsWith('bwrap'))
const hostState = () =>
  inSandbox(
    'ip -brief link; ip route; ip netns; nft list ruleset; find /sys/fs/cgroup -type d | sort',
  )

/** Runs the command now, and the other after the test. */
function during(change, undo) {
  inSandbox(change)
  onTestFinished(() => void inSandbox(undo))
}

sandboxed(import.meta.filename, () => {
  const cgroupMover = bundledProgram('cgroup-mover.ts')

  test("leaves the host alone until a stranger's instance runs, and once it has stopped", async () => {
    const before = hostState()
    const forwarding = () => textOf('/proc/sys/net/ipv4/ip_forward')
    inSandbox('echo 0 > /proc/sys/net/ipv4/ip_forward')
    expect(await patientDriver().confines()).toBe(true)
    const start = await probingComputer()
    await start()
    expect(hostState()).toBe(before)
    expect(await forwarding()).toBe('0\n')

    const { workload, attach, paths } = await start(STRANGER)
    expect(hostState()).toContain(hostNameOf(paths.dir))
    expect(holders()).not.toEqual([])
    await workload.detach()
    await attach().workload.stop(never)
    expect(hostState()).toBe(before)
    await expect.poll(holders).toEqual([])
  })

  test.each(['nft', 'bwrap'])('without %s, says so and runs nothing', async (tool) => {
    const path = inSandbox(`command -v ${tool}`).trim()
    const before = hostState()
    const { start, dataFile } = await bench(`${PUBLISH}\n${STAY}`)
    inSandbox(`mount --bind /dev/null ${path}`)
    try {
      expect(await patientDriver().confines()).toBe(false)
      await expect(start()).rejects.toThrow(new RegExp(`cannot confine.*${tool}`, 's'))
    } finally {
      inSandbox(`umount ${path}`)
    }
    expect(await linesOf(dataFile('starts'))).toEqual([])
    expect(hostState()).toBe(before)
  })

  describe('what it sees', () => {
    test('none of what an unconfined one can', async () => {
      const start = await probingComputer()
      const [confined, free] = [await start(STRANGER), await start()]
      const open = await scratchDirectory()
      await writeFile(join(open, 'file'), '')
      during(
        'mount -t tmpfs tmpfs /dev/shm; touch /dev/shm/file /run/file; ipcmk -Q',
        'umount /dev/shm',
      )
      for (const script of [
        `test -e /proc/${process.pid}/cmdline && grep -q node /proc/${process.pid}/cmdline`,
        ...[
          join(open, 'file'),
          '/dev/shm/file',
          '/run/file',
          '/etc/passwd',
          '/var/lib',
          '/sys/fs',
        ].map((path) => `test -e ${path}`),
        `test -e ${free.spec.root}`,
        `test -e ${free.paths.dir}`,
        'ipcs -q | grep -q root',
        'grep -q "^NoNewPrivs:.0" /proc/self/status',
        'grep -q "^Cap.*[1-9a-f]$" /proc/self/status',
      ]) {
        expect(await free.sh(script), script).toBe('')
        expect(await confined.sh(script), script).toBe('failed')
      }
    })

    test('no user namespace, in which it would have capabilities', async ({ skip }) => {
      const start = await probingComputer()
      const script = 'unshare --user true'
      skip((await (await start()).sh(script)) !== '', 'This host allows nobody one')
      expect(await (await start(STRANGER)).sh(script)).toBe('failed')
    })

    test('its own files, of which it can change only its data and scratch space', async () => {
      const { sh, spec, paths, dataFile } = await (await probingComputer())(STRANGER)
      expect(await sh('cat "$BERTH_TOKEN_FILE" "$BERTH_SHARED"')).toBe('instance-token[]')
      expect(await sh('id -u')).not.toBe('0')
      expect(await sh('touch /tmp/own /run/own /dev/shm/own; echo kept > file')).toBe('')
      expect(await textOf(dataFile('file'))).toBe('kept\n')
      await chmod(spec.root, 0o777)
      for (const path of [spec.root, paths.dir, '/usr', '/etc', '/']) {
        expect(await sh(`touch ${path}/new`), path).toBe('failed')
      }
      expect(await sh('ls /proc/1/root/ || kill 1')).toBe('failed')
    })

    test('its other services, and their /tmp', async () => {
      const files = {
        'meta/package.yaml':
          'name: t\nversion: 1\nservices: [{name: a, start: bin/main}, {name: b, start: b}]',
        b: executable(`#!/bin/sh\necho $$ > /tmp/b\n${STAY}`),
      }
      const script = `until [ -s /tmp/b ]; do sleep 0.02; done\nkill -0 $(cat /tmp/b) && echo seen > seen\n${STAY}`
      const { start, dataFile } = await bench(script, STRANGER, { files })
      await start()
      expect(await writtenTo(dataFile('seen'))).toBe('seen')
    })

    test('its directory, also below a closed one', async () => {
      const scratch = join(await scratchDirectory(), 'closed')
      await mkdir(scratch, { mode: 0o700 })
      for (const options of [STRANGER, { id: 'owners', resources: STRANGER.resources }]) {
        const { run } = await bench(`${PUBLISH}\n${STAY}`, { ...options, scratch })
        expect(await run({ n: 1 })).toMatchObject({ parameters: { n: 1 } })
      }
    })
  })

  describe('supervision', () => {
    test.each([
      ['exit 7', 'exited with status 7'],
      ['kill -USR1 $$', 'was killed by SIGUSR1'],
    ])('tells how `%s` ends', async (script, ending) => {
      const { start, reaches, workload } = await bench(`echo said > /dev/stderr\n${script}`)
      await start()
      await reaches('error')
      expect(workload.status().error).toContain(`${ending}. Its last output:\nsaid`)
    })

    test('sends TERM first, and lets the service clean up', async () => {
      const { run, workload, dataFile } = await bench(
        `trap 'sleep 0.1 && echo clean > ended; exit' TERM\nsleep 600 &\n${PUBLISH}\nwait`,
      )
      await run()
      await workload.stop(never)
      expect(await textOf(dataFile('ended'))).toBe('clean\n')
    })

    test('kills what ignores TERM, and what has left its service', async () => {
      const script = `trap '' TERM\n(ulimit -m 1000000; setsid sleep 600 &)\n${PUBLISH}\n${STAY}`
      const { run, workload, paths } = await bench(script, STRANGER, { stopTimeout: '100ms' })
      await run()
      await workload.stop(never)
      expect(servicesIn(paths.dir)).toEqual([])
    })

    test('confines a service again when its jail was killed', async () => {
      const { run, dataFile } = await bench(`ls / >> seen\n${PUBLISH}\n${STAY}`)
      await run()
      const first = await linesOf(dataFile('seen'))
      inSandbox(`kill -KILL ${holders().join(' ')} || true`)
      await expect.poll(() => linesOf(dataFile('starts'))).toHaveLength(2)
      expect(await linesOf(dataFile('seen'))).toEqual([...first, ...first])
      expect(first).not.toContain('sys')
    })

    test('builds everything again after a reboot', async () => {
      const { workload, attach, paths, sh } = await (await probingComputer())(STRANGER)
      const name = hostNameOf(paths.dir)
      await workload.detach()
      inSandbox(`kill -KILL ${holders().join(' ')} || true`)
      await expect.poll(() => servicesIn(paths.dir)).toEqual([])
      inSandbox(`nft flush ruleset; ip link delete ${name}; ip netns delete ${name}
find /sys/fs/cgroup -depth -type d -path '*/${name}*' -delete`)
      await attach().run()
      expect(await sh('cat /proc/self/cgroup')).toContain(name)
      expect(await sh('cat /proc/net/dev')).toContain('eth0')
    })
  })

  describe.each([
    ["a stranger's", { tenant: 'stranger' }],
    ["the owner's", {}],
  ])('the limits of %s instance', (_whose, options) => {
    test('hold its memory, and follow a change', async () => {
      const start = await probingComputer(options)
      const { sh, run } = await start({ resources: { cpu: 1, memory: 128 * MIB } })
      expect(await sh(allocate(200))).toBe('failed')
      await run({}, { resources: { cpu: 1, memory: 512 * MIB } })
      expect(await sh(allocate(200))).toBe('done')
    })

    test('give the kernel its cores', async () => {
      const start = await probingComputer(options)
      const { sh, paths } = await start({ resources: { cpu: 3, memory: 256 * MIB } })
      const name = hostNameOf(paths.dir)
      const files = `-path '*/${name}/*/*' \\( -name cpu.max -o -name cpu.cfs_quota_us \\)`
      expect(inSandbox(`find /sys/fs/cgroup ${files} -exec cat {} +`)).toMatch(/^300000\b/)
      expect(await sh('cat /proc/self/cgroup')).toMatch(
        new RegExp(`(^0:|\\bcpu\\b.*):/${name}/`, 'm'),
      )
    })

    test('count the time of an orphan that has ended', async () => {
      const { sh, workload } = await (await probingComputer(options))({
        resources: STRANGER.resources,
      })
      await workload.measure()
      await sh(`(${burn(0.5)} &) | cat`)
      expect((await workload.measure()).cpuSeconds).toBeGreaterThan(0.45)
    })
  })

  test('an agent stays in its cgroup, though the top of the mount is above its namespace', () => {
    const own = `${inSandbox('findmnt -fn -t cgroup2 -o TARGET').trim()}/agent`
    during(`mkdir ${own}`, `rmdir ${own}`)
    const mover = `'${process.execPath}' '${cgroupMover()}'`
    const said = inSandbox(`echo $$ >${own}/cgroup.procs; exec unshare --cgroup ${mover}`)
    expect(said.split('\n')).toContain('0::/')
  })

  test('only a confined instance is held to a number of processes', async () => {
    const start = await probingComputer({ resources: { cpu: 1, memory: 1024 * MIB } })
    const script = `for _ in $(seq ${MOST_CONFINED_PROCESSES}); do sleep 600 >/dev/null 2>&1 & done`
    expect(await (await start()).sh(script)).toBe('')
    expect(await (await start({ tenant: 'stranger' })).sh(script)).toBe('failed')
  })

  test("without cgroups, the owner's instance runs and is told once, and a stranger's does not", async () => {
    const { resources } = STRANGER
    const owners = await bench(`${PUBLISH}\n${STAY}`, { resources })
    const strangers = await bench(`${PUBLISH}\n${STAY}`)
    during('mount -t tmpfs -o ro tmpfs /sys/fs/cgroup', 'umount /sys/fs/cgroup')
    await owners.run()
    await owners.workload.detach()
    await owners.attach().start()
    expect((await logOf(owners)).match(/CPU and memory are not limited/g)).toHaveLength(1)
    await expect(strangers.start()).rejects.toThrow(/cannot confine.*cgroup/)
  })
})
