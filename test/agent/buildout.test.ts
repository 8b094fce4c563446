import { existsSync } from 'node:fs'
import { mkdir, rm, stat, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { Deployment } from '../../agent/drivers/buildout/deployment.ts'
import { profileOf, readProfile } from '../../agent/drivers/buildout/profile.ts'
import { PYTHON, shellRelease } from '../support/buildout.ts'
import { fingerprintOf } from '../support/images.ts'
import { buildTar } from '../support/packages.ts'
import { lacksSlapos } from '../support/slapos.ts'
import { hastyDriver } from './support/buildout-driver.ts'
import { computer, kill } from './support/computer.ts'
import { installation, instance, uninstallation } from './support/control-plane.ts'
import { isRunning, linesOf, scratchDirectory, textOf, writtenTo } from './support/host.ts'
import { serve } from './support/servers.ts'

const PLAIN = '[buildout]\nparts = é\n'

test('a profile is known by its content, however it was saved', async () => {
  const file = join(await scratchDirectory(), 'download')
  const read = (bytes) => writeFile(file, bytes).then(() => readProfile(file))
  const utf16 = Buffer.from(`\ufeff${PLAIN}`, 'utf16le')
  for (const saved of [
    `\ufeff${PLAIN}`,
    PLAIN.replaceAll('\n', '\r\n'),
    Buffer.from(PLAIN, 'latin1'),
    utf16,
    Buffer.from(utf16).swap16(),
  ]) {
    expect(await read(saved)).toBe(PLAIN)
  }
  for (const profile of [
    `${'# A long licence\n'.repeat(9000)}\n  \n; more\n${PLAIN}`,
    `[versions]\na = 1\n\n${PLAIN}`,
    '[buildout:linux]  # only there\nparts =',
  ]) {
    expect(await read(profile)).toBe(profile)
  }
  for (const other of [
    '',
    '[metadata]\nname = a\n',
    `<html><pre>\n${PLAIN}</pre>`,
    buildTar([{ path: '[a]', content: `\n${PLAIN}` }]),
  ]) {
    expect(await read(other)).toBeUndefined()
  }
})

test('no value becomes an option or a substitution of a profile', () => {
  for (const url of ['a\n[buildout]', `?$\{buildout:directory}`]) {
    expect(() => profileOf({ section: { url } })).toThrow("Buildout's url cannot hold")
  }
})

test.each([
  [undefined, 'no Python with slapos.core was found'],
  ['/absent/python', '/absent/python will not do: it does not exist'],
  ['/bin/false', 'does not answer as Python 3 does'],
])('without a Python (%s), the heartbeat and the installation say so', async (python, cause) => {
  vi.stubEnv('PATH', '/absent')
  onTestFinished(() => void vi.unstubAllEnvs())
  const { plane, files, start } = await computer()
  await start({ python })
  const { drivers, obstacles } = plane.callsTo('heartbeat')[0].body.capabilities
  expect(drivers).not.toContain('buildout')
  expect(obstacles.buildout).toContain(cause)
  const { log } = await plane.request(installation(files.add('software.cfg', PLAIN)), 'error')
  expect(log).toContain(cause)
  expect(log).toContain('--python')
})

test('a run counts once its children are reported, whatever becomes of its services', async () => {
  const deployment = new Deployment(await scratchDirectory())
  const spec = { root: '/release', generation: 1 }
  const fail = (message) => () => Promise.reject(new Error(message))
  const ensure = (reportChildren, afterRun) =>
    deployment.ensure({ instantiate() {}, reportChildren }, spec, 'started', undefined, afterRun)
  const startServices = vi.fn()
  await expect(ensure(fail('no master'), startServices)).rejects.toThrow('no master')
  expect(startServices).toHaveBeenCalledOnce()
  expect(await deployment.isFor(spec, 'started')).toBe(false)
  await expect(ensure(async () => {}, fail('no service'))).rejects.toThrow('no service')
  expect(await deployment.isFor(spec, 'started')).toBe(true)
})

const PLUGIN = `import sys
sys.path[0:0] = []
import os
from zope.interface import implementer
from slapos.grid.promise import generic, interface
@implementer(interface.IPromise)
class RunPromise(generic.GenericPromise):
  def sense(self):
    self.logger.info('well') if os.path.exists('well') else self.logger.error('a sick plugin')`

const RECIPE = `id -u >> runs
sed -n 's/^requested-state = //p' buildout.cfg >> states
if grep -q broken "$BERTH_PARAMETERS" && [ ! -e mended ]; then echo a bad recipe; exit 1; fi
echo 'echo $$ >> steady; exec sleep 600' | put etc/service/steady
echo "echo \\$\\$ >> fickle; exec sleep 600 # $(cat "$BERTH_PARAMETERS")" | put 'etc/run/fickle one'
echo 'echo $$ >> once' | put etc/run/once
echo 'echo $$ >> checks; if [ -e ill ]; then echo a bad promise; exit 1; fi' | put etc/promise/old
if grep -q child "$BERTH_PARAMETERS"; then
  ${PYTHON} - <<END
import slapos.slap
client = slapos.slap.slap()
client.initializeConnection('$(sed -n 's/^server-url = //p' buildout.cfg)')
client.registerComputerPartition('comp-1', 'slot').request('url', 'default', 'kid')
END
fi
rm -rf etc/plugin
if grep -q plugin "$BERTH_PARAMETERS"; then
  rm 'etc/run/fickle one'
  mkdir etc/plugin
  cat > etc/plugin/new.py <<'END'
${PLUGIN}
END
fi`

describe.skipIf(lacksSlapos())('with slapos.core', { timeout: 240_000 }, () => {
  test('a build tells its progress, and counts only once it has ended well', async () => {
    const { plane, files, start, scratch, dataDir, list } = await computer({
      below: 'closed/agent',
    })
    await mkdir(join(scratch, 'closed'), { mode: 0o700 })
    const gate = (name) => join(scratch, name)
    const build = `echo $$ >> attempts; id -u > builder; echo compiling; touch instance.cfg
until [ -e ${gate('go')} ]; do sleep 0.05; done
rm instance.cfg; [ -e ${gate('mended')} ] || { echo no compiler; exit 1; }
mkdir -m 700 private`
    files.add('base.cfg', shellRelease({ build }))
    const profile = Buffer.from('\ufeff# Saved on Windows\r\n[buildout]\r\nextends = base.cfg\r\n')
    const url = `${files.add('download', profile)}#sha256=${fingerprintOf(profile)}`
    const root = join(dataDir, 'releases', installation(url).id, 'root')
    const drivers = [hastyDriver(plane.url)]
    const lastLog = () => plane.reports.at(-1)?.log

    const first = await start({ drivers })
    await plane.request(installation(url), 'installing')
    await expect.poll(lastLog).toContain('compiling')
    const builder = Number(await writtenTo(join(root, 'attempts')))
    await first.stop()
    expect(isRunning(builder)).toBe(false)

    await writeFile(gate('go'), '')
    await start({ drivers })
    expect((await plane.reported(installation(url), 'error')).log).toContain('no compiler')
    expect(await linesOf(join(root, 'attempts')), 'a killed build starts over').toHaveLength(1)

    await writeFile(gate('mended'), '')
    expect(await plane.request(installation(url, 2))).toMatchObject({ driver: 'buildout' })
    expect(await linesOf(join(root, 'attempts')), 'a failed one goes on').toHaveLength(2)
    expect(files.requests.filter((name) => name === 'download')).toHaveLength(3)
    expect(await textOf(join(root, 'builder'))).toMatch(/^[1-9]/)
    expect(await stat(join(root, 'private'))).toMatchObject({
      mode: 0o40755,
      uid: process.getuid(),
    })

    await plane.request(installation(url, 3))
    expect(await linesOf(join(root, 'attempts'))).toHaveLength(2)
    await plane.request(uninstallation(url, 4))
    expect(await list('releases')).toEqual([])
  })

  test("a release that pins another zc.buildout is built with the agent's", async () => {
    const { plane, files, start } = await computer()
    await start({ drivers: [hastyDriver(plane.url)] })
    const asked = []
    const index = await serve(({ url }, response) => {
      asked.push(url)
      response.writeHead(404).end()
    })
    const pin = `[buildout]\nindex = ${index}\n[versions]\nzc.buildout = 3.0.1+slapos010\n`
    const profile = `${shellRelease({})}\n${pin}`
    const { log } = await plane.request(installation(files.add('software.cfg', profile)))
    expect(log).toContain('Installing profile.')
    expect(asked).toEqual([])
  })

  test('a partition runs buildout for each change, and for nothing else', async () => {
    const { plane, files, start, dataFile } = await computer()
    const [bangs, children] = [[], []]
    const master = await serve(async (request, response) => {
      const form = new URLSearchParams(await text(request))
      if (request.url === '/softwareInstanceBang') bangs.push(form.get('message'))
      if (request.url === '/updateComputerPartitionRelatedInstanceList')
        children.push(form.get('instance_reference_xml'))
      response.writeHead(request.url === '/requestComputerPartition' ? 408 : 200).end()
    })
    const drivers = [hastyDriver(master, { graceMs: 0, recheck: { firstMs: 200, longestMs: 200 } })]
    const url = files.add('software.cfg', shellRelease({ recipe: RECIPE }))
    const lines = (name) => linesOf(dataFile('a', name))
    const counts = async () => {
      const names = ['runs', 'steady', 'fickle', 'once']
      return Promise.all(names.map(async (name) => (await lines(name)).length))
    }
    const lastPid = async (name) => Number((await lines(name)).at(-1))
    async function checkedAgain() {
      const { length } = await lines('checks')
      await expect.poll(async () => (await lines('checks')).length).toBeGreaterThan(length + 1)
    }
    let wish = instance('a', url, { generation: 0 })
    async function ask(change, state = change.state ?? 'started') {
      wish = { ...wish, ...change, generation: wish.generation + 1 }
      const report = await plane.request(wish, state)
      const once = dataFile('a', '../services/once.json')
      if (state === 'started') await expect.poll(() => textOf(once)).toContain('exited')
      return report
    }

    let agent = await start({ drivers })
    await ask({})
    await expect.poll(counts).toEqual([1, 1, 1, 1])
    const { uid } = await stat(dataFile('a', '.'))
    expect(await lines('runs')).toEqual([`${uid}`])
    expect(uid).not.toBe(0)
    await ask({ rerun: 1 })
    await expect
      .poll(counts, { message: 'a bang restarts only what has ended' })
      .toEqual([2, 1, 1, 2])
    await ask({ parameters: { child: 1 } })
    await expect.poll(counts, { message: 'and what has changed' }).toEqual([3, 1, 2, 3])

    await agent.stop()
    agent = await start({ drivers })
    await checkedAgain()
    expect(await counts(), 'a new agent adopts all').toEqual([3, 1, 2, 3])
    await agent.stop()
    for (const name of ['steady', 'fickle']) await kill(await lastPid(name))
    plane.down = true
    const rebooted = start({ drivers })
    await expect.poll(counts, { message: 'a reboot takes no buildout' }).toEqual([3, 2, 3, 3])
    plane.down = false
    agent = await rebooted
    await checkedAgain()

    await kill(await lastPid('fickle'))
    await expect.poll(counts).toEqual([3, 2, 4, 3])
    await kill(await lastPid('steady'))
    await expect.poll(() => existsSync(dataFile('a', '../bang.json'))).toBe(true)
    await expect.poll(counts).toEqual([3, 3, 4, 3])
    await kill(await lastPid('steady'))
    await expect.poll(counts).toEqual([3, 4, 4, 3])

    await writeFile(dataFile('a', 'ill'), '')
    expect((await plane.reported(wish, 'error')).error).toMatch(/promise old .*\n.*a bad promise/)
    await rm(dataFile('a', 'ill'))
    await plane.reported(wish, 'started')
    expect(await counts(), 'a promise takes no buildout').toEqual([3, 4, 4, 3])

    expect((await ask({ parameters: { plugin: 1 } }, 'error')).error).toContain('a sick plugin')
    expect(isRunning(await lastPid('fickle')), 'its file has gone').toBe(false)
    await writeFile(dataFile('a', 'well'), '')
    await plane.reported(wish, 'started')

    expect((await ask({ parameters: { broken: 1 } }, 'error')).error).toContain('a bad recipe')
    await plane.request(instance('other', url))
    await writeFile(dataFile('a', 'mended'), '')
    await plane.reported(wish, 'started')
    expect(await lines('steady')).toHaveLength(4)
    const { logs } = await plane.question('a')
    expect(logs.find(({ service }) => service === 'buildout').text).toContain('Running buildout')

    await ask({ state: 'stopped' })
    expect(isRunning(await lastPid('steady'))).toBe(false)
    const states = await lines('states')
    expect(states.slice(-2)).toEqual(['started', 'stopped'])
    await agent.stop()
    await start({ drivers })
    await ask({ state: 'started' })
    expect(await lines('states')).toEqual([...states, 'started'])
    expect(children).toEqual([expect.stringContaining('>kid<')])
    expect(bangs).toEqual(['The service steady has ended'])
  })
})
