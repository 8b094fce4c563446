import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'

const CONTROL_A = '\x01'
const CONTROL_C = '\x03'

export function execScenario(cluster) {
  const inBox = (script, ...flags) => ['exec', 'box', ...flags, '--', 'sh', '-c', script]
  const sleepers = async () => (await cluster.lxc('exec box -- ps')).match(/sleep 999/g) ?? []

  function started(program) {
    onTestFinished(program.stop)
    const shows = (text) => expect.poll(() => program.output.stdout).toContain(text)
    return { ...program, shows }
  }

  /** Runs `lxc` on a pty of its own, as a person would. */
  function atTerminal(line) {
    const { startBeside, shell } = cluster.lxc
    const script = `stty rows 24 cols 80; tty >tty; exec lxc ${line}`
    return {
      ...started(startBeside('script', ['-qefc', script, '/dev/null'], null)),
      resize: (rows, columns) => shell(`stty -F "$(cat tty)" rows ${rows} cols ${columns}`),
    }
  }

  test('exec keeps three streams apart, byte for byte, and gives the exit code', async () => {
    const { lxc, launchBox } = cluster
    await launchBox()
    const run = (line, input) => lxc.start(line, input).ended
    expect(await run(inBox('cat; echo err >&2; exit 7'), 'in')).toEqual({
      code: 7,
      stdout: 'in',
      stderr: 'err\n',
    })
    await cluster.file('lxc/noise', randomBytes(2 ** 21))
    await lxc.shell(`lxc exec box -- sh -c 'tee /tmp/noise; cat /tmp/noise >&2' <noise >out 2>err
      cmp noise out; cmp noise err`)

    const flags = '--user 1000 --group 50 --cwd /tmp --env WORD=$(x)'.split(' ')
    const who = 'echo $(id -u):$(id -g) $PWD "$WORD"'
    expect(await lxc(inBox(who, ...flags))).toBe('1000:50 /tmp $(x)')
    expect(await lxc(inBox(who))).toBe('0:0 /root')
    expect((await run(inBox('kill -9 $$'))).code).toBe(137)
    expect(await run('exec box -- nowhere')).toMatchObject({
      code: 127,
      stderr: expect.stringContaining('Command not found'),
    })
    // Neither input that goes unread nor a child that keeps the output holds it up.
    expect(await lxc.shell('lxc exec box -- head -c 3 < <(yes)')).toBe('y\ny')
    expect(await lxc(inBox('sleep 999 & echo left'))).toBe('left')
  })

  test('a signal to lxc reaches the command, and a killed lxc ends it', async () => {
    const { lxc, launchBox } = cluster
    await launchBox()
    const trap = 'trap "echo caught; exit 9" TERM; echo ready; while :; do sleep 0.1; done'
    const trapper = started(lxc.start(inBox(trap), null))
    await trapper.shows('ready')
    trapper.signal('SIGTERM')
    expect(await trapper.ended).toMatchObject({ code: 9, stdout: 'ready\ncaught\n' })

    const victim = started(lxc.start(inBox('sleep 999; :'), null))
    await expect.poll(sleepers).toHaveLength(2)
    victim.signal('SIGKILL')
    await expect.poll(sleepers).toEqual([])
    await expect.poll(() => lxc('operation list')).not.toContain('RUNNING')
  })

  test('an interactive exec has a terminal that resizes and takes ^C', async () => {
    await cluster.launchBox()
    const shell = atTerminal('exec box -- sh')
    await shell.shows('# ')
    shell.type('tty; stty size\n')
    await shell.shows('24 80')
    expect(shell.output.stdout).toContain('/dev/pts/')
    await shell.resize(50, 132)
    shell.type('until [ "$(stty size)" = "50 132" ]; do sleep 0.1; done; echo re""sized\n')
    await shell.shows('resized')
    shell.type('sleep 999\n')
    await expect.poll(sleepers).toHaveLength(1)
    shell.type(CONTROL_C)
    await expect.poll(sleepers).toEqual([])
    shell.type('exit 5\n')
    expect((await shell.ended).code).toBe(5)
  })

  test('the console takes input, can be left, and has a log', async () => {
    const { lxc, launchBox } = cluster
    await launchBox()
    await lxc(inBox('echo "console::respawn:/bin/sh" >>/etc/inittab; kill -HUP 1'))
    const console = atTerminal('console box')
    await console.shows('To detach')
    console.type('echo $((6 * 7))th\n')
    await console.shows('42th')
    // `lxc` sees these two keys only if it reads each by itself, so they are typed until it has.
    // It gets time to leave first, so that no key reaches it on its way out.
    for (let ended = false; !ended; ) {
      console.type(CONTROL_A)
      await sleep(300)
      console.type('q')
      ended = await Promise.race([
        console.ended.then(() => true),
        sleep(10_000, false, { ref: false }),
      ])
    }
    const left = await console.ended
    expect(left, JSON.stringify(left)).toMatchObject({ code: 0 })
    expect(await lxc('console box --show-log')).toContain('42th')
    await lxc('stop --force box')
    expect(await lxc('console box --show-log')).toContain('42th')
    expect(await lxc('info box --show-log')).toContain('42th')
  })

  test('recorded output needs no socket', async () => {
    const { lxc, launchBox } = cluster
    await launchBox()
    const command = ['sh', '-c', 'seq 300000; echo err >&2; exit 4']
    const request = JSON.stringify({ command, 'record-output': true })
    const post = ['query', '--wait', '-X', 'POST', '-d', request, '/1.0/instances/box/exec']
    const { metadata } = JSON.parse(await lxc(post))
    expect(metadata.return).toBe(4)
    await lxc.shell(`get() { curl -sSf --unix-socket ${cluster.socket} "http://berth$1"; }
      get ${metadata.output[1]} | cmp - <(seq 300000); get ${metadata.output[2]} >err`)
    expect(readFileSync(join(lxc.dir, 'err'), 'utf8')).toBe('err\n')
  })

  test("a package's instance is entered as its own user, with its environment", async () => {
    const { lxc, local } = cluster
    const software_release = local.hello
    const wait = { Prefer: 'wait=20' }
    await local.api.post(`${local.computer}/supply`, { software_release }, wait)
    const wanted = { title: 'hello', software_release, software_type: 'default', slave: false }
    await local.api.post('/api/v1/instance', {
      ...wanted,
      status: 'started',
      parameter: {},
      sla: {},
    })
    await expect.poll(() => lxc('list -c ns --format csv')).toBe('hello,RUNNING')

    await lxc('file push - hello/note', 'pushed')
    const script = 'cat note; echo; id -u; echo $BERTH_PORT; echo made >made'
    const [note, user, port] = (await lxc(['exec', 'hello', '--', 'sh', '-c', script])).split('\n')
    expect([note, Number(user) > 0, Number(port) > 0]).toEqual(['pushed', true, true])
    expect(await lxc('file pull hello/made -')).toBe('made')
  })

  test('a missing directory, and a stopped or missing instance, are clear errors', async () => {
    const { lxc, launchBox } = cluster
    await launchBox()
    await expect(lxc('exec nobody -- true')).rejects.toThrow('not found')
    await expect(lxc('exec box --cwd /nowhere -- true')).rejects.toThrow('/nowhere')
    await lxc('stop --force box')
    await expect(lxc('exec box -- true')).rejects.toThrow('Instance is not running')
    expect((await atTerminal('console box').ended).stdout).toContain('Instance is not running')
  })
}
