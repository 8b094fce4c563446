import { spawn } from 'node:child_process'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { GATEWAY } from '../../agent/confinement/link-addresses.ts'
import { addressIn, freeSubnets } from '../../agent/drivers/container/network/subnets.ts'
import { busyboxImage, obstacleToContainerTests } from '../support/images.ts'
import { inSandbox, sandboxed } from '../support/sandbox.ts'
import { containerComputer, traces } from './support/container-bench.ts'
import { probingComputer, STRANGER } from './support/driver-probes.ts'
import {
  HOST_IP,
  HOST_IP6,
  hostNameServer,
  hostService,
  LINK_LOCAL_IP,
  makeWorld,
  WORLD_IP,
} from './support/driver-world.ts'
import { never } from './support/host.ts'

const REFUSED = /refused.*failed$/s
const FAILED = /failed$/

/** It tells its name on port 80. */
const server = () =>
  busyboxImage({
    files: {
      'etc/rc.local': '#!/bin/sh\nexec nc -ll -p 80 -e hostname\n',
      'etc/udhcpc': '#!/bin/sh\n[ $1 != bound ] || echo $ip $mask $router $dns\n',
    },
  })
/** The wait bounds only a call that is dropped. */
const call = (box, host, port = 80, options = '') =>
  box.sh(`nc -w 2 ${options} ${host} ${port} </dev/null`)
const fromHost = (host, port = 80) => text(connect({ host, port })).catch(({ code }) => code)
const gatewayOf = async (box) => (await box.sh('ip route show default')).split(' ')[2]

async function serving(computer, always = {}) {
  const box = await computer.launch(server(), always)
  await expect.poll(() => box.sh('nc 127.0.0.1 80 </dev/null')).not.toMatch(FAILED)
  return box
}

sandboxed(import.meta.filename, define, obstacleToContainerTests)

function define() {
  let world
  beforeAll(async () => {
    world = await makeWorld()
  })

  test.each(['127.0.0.1', HOST_IP])(
    'reaches the world, and names through %s',
    async (nameServer) => {
      await hostNameServer(nameServer)
      const box = await (await containerComputer()).launch(server(), { tenant: 'stranger' })
      expect(await call(box, WORLD_IP)).toBe('world')
      expect(await box.sh('nslookup -type=a shop.example')).toContain(`Address: ${WORLD_IP}`)
      const eth0 = (await box.container.state()).interfaces[1]
      expect(Math.min(eth0.bytesReceived, eth0.packetsSent)).toBeGreaterThan(0)
    },
  )

  test('is reached by the host and by its account, and by nobody else', async () => {
    const [computer, other] = [await containerComputer(), await containerComputer()]
    const box = await serving(computer, { tenant: 'a', hostname: 'target' })
    const address = await box.address()
    expect(await fromHost(address)).toBe('target\n')
    expect(await call(await serving(computer, { tenant: 'a' }), address)).toBe('target')

    const strangers = [
      await serving(computer, { tenant: 'b' }),
      await serving(computer),
      await serving(other, { tenant: 'a' }),
    ]
    for (const each of strangers) expect(await call(each, WORLD_IP)).toBe('world')
    for (const said of await Promise.all(strangers.map((each) => call(each, address)))) {
      expect(said).toMatch(FAILED)
    }
    const all = [box, ...strangers]
    expect(new Set(await Promise.all(all.map(gatewayOf))).size).toBe(all.length)
    inSandbox(`ip -n world route add ${address} via ${HOST_IP}`)
    const outsider = (host, port) => `timeout 2 busybox nc ${host} ${port} </dev/null`
    expect(await world('sh', outsider(HOST_IP, await hostService({ port: 0 })))).toBe('host')
    expect(await world('sh', outsider(address, 80))).toBe('failed')
  })

  test('neither reaches a confined package, nor is reached by one', async () => {
    const box = await serving(await containerComputer())
    const start = await probingComputer({ ip: HOST_IP })
    const [confined, free] = [await start(STRANGER), await start()]
    await confined.tries('listen', { ...confined.at(1), says: 'package' })
    expect(await world('tcp', confined.at(1))).toBe('package')
    expect(await call(box, HOST_IP, confined.at(1).port)).toMatch(REFUSED)
    const script = `timeout 2 busybox nc ${await box.address()} 80 </dev/null`
    expect([await free.sh(script), await confined.sh(script)]).toEqual(['box', 'failed'])
  })

  test.each([
    ['a stranger', { tenant: 'stranger' }],
    ['the owner', {}],
  ])("of %s reaches none of the host's services, nor a link-local one", async (_who, always) => {
    const box = await serving(await containerComputer(), always)
    const port = await hostService({ port: 0, host: '::' })
    const gateway = await gatewayOf(box)
    for (const host of [HOST_IP, GATEWAY, HOST_IP6, '127.0.0.1']) {
      expect(await fromHost(host, port)).toBe('host')
    }
    for (const host of [HOST_IP, GATEWAY, gateway])
      expect(await call(box, host, port)).toMatch(REFUSED)
    expect(await fromHost(LINK_LOCAL_IP)).toBe('world')
    expect(await call(box, LINK_LOCAL_IP)).toMatch(REFUSED)

    // As root of its own network, it sends these out of its interface all the same.
    await box.sh(`ip link set lo down; ip address flush dev lo
echo 1 > /proc/sys/net/ipv4/conf/eth0/route_localnet; ip route add 127.0.0.1 via ${gateway}
echo 0 > /proc/sys/net/ipv6/conf/eth0/accept_dad; ip address add 2001:db8::9/64 dev eth0`)
    for (const said of await Promise.all(
      ['127.0.0.1', HOST_IP6].map((ip) => call(box, ip, port)),
    )) {
      expect(said).toMatch(/(timed out|No route).*failed$/s)
    }
    expect(await call(box, WORLD_IP)).toBe('world')
  })

  test('sends only from its own addresses', async () => {
    const computer = await containerComputer()
    const [box, peer] = [await serving(computer), await serving(computer)]
    const [own, target] = [await box.address(), await peer.address()]
    const ping = (from) => box.sh(`ping -q -c1 -W1 -I ${from} ${target}`)
    const heard = () => peer.sh("awk '/^Icmp: [0-9]/ { print $2 }' /proc/net/snmp")
    expect([await ping(own), await heard()]).toEqual([
      expect.stringContaining(' 0% packet loss'),
      '1',
    ])
    const forged = addressIn(own, 100)
    await box.sh(`ip address add ${forged}/22 dev eth0`)
    expect([await ping(forged), await heard()]).toEqual([expect.stringMatching(FAILED), '1'])
    const arping = (from) => box.sh(`arping -c1 -w1 -I eth0 -s ${from} ${target}`)
    expect(await arping(own)).toContain('Received 1')
    expect(await arping(forged)).toContain('Received 0')
    await box.sh('ip link set eth0 address 02:00:00:00:00:99')
    expect([await ping(own), await heard()]).toEqual([expect.stringMatching(FAILED), '1'])
  })

  test("is cut off when the host's rules are flushed, until an agent adopts it", async () => {
    const computer = await containerComputer()
    const box = await serving(computer, { tenant: 'stranger' })
    const port = await hostService({ port: 0 })
    inSandbox('nft flush ruleset')
    expect(await call(box, HOST_IP, port)).toMatch(/timed out/)
    await box.container.detach()
    computer.restartAgent()
    box.attach()
    await box.start()
    expect([await call(box, WORLD_IP), await call(box, HOST_IP, port)]).toEqual([
      'world',
      expect.stringMatching(REFUSED),
    ])
  })

  test('tells a DHCP client the address that it has, also after another had it', async () => {
    const computer = await containerComputer()
    await computer.launch(server())
    const leases = []
    for (const hwaddr of ['00:16:3E:00:00:01', '00:16:3e:00:00:02']) {
      // A new agent begins at the lowest free address.
      computer.restartAgent()
      const box = await computer.launch(server(), { nics: [{ name: 'eth0', hwaddr }] })
      const gateway = await gatewayOf(box)
      leases.push(await box.sh('udhcpc -fqn -s /etc/udhcpc'))
      expect(leases.at(-1)).toBe(`${await box.address()} 22 ${gateway} ${gateway}`)
      await box.container.remove(never)
    }
    expect(leases[1]).toBe(leases[0])
    const next = await computer.launch(server())
    expect(await next.address()).toBe(addressIn(leases[0].split(' ')[0], 1))
  })

  test('takes no subnet that the host has a route to, and gives way to one that comes later', async () => {
    expect((await freeSubnets())[0]).toMatch(/^10\./)
    inSandbox(`ip route add 10.0.0.0/8 via ${WORLD_IP}`)
    onTestFinished(
      () =>
        void inSandbox(
          `ip route flush via ${WORLD_IP} root 10.0.0.0/8; ip route flush root 172.16.0.0/12`,
        ),
    )
    const before = traces()
    const box = await (await containerComputer()).launch()
    const address = await box.address()
    expect(address).toMatch(/^172\./)
    await box.stop()
    inSandbox(`ip route add ${address} via ${WORLD_IP}`)
    await expect(box.start()).rejects.toThrow(/collides with a route/)
    inSandbox(`ip route delete ${address}`)
    expect(traces()).toBe(before)
  })

  test('keeps its bridge for the next start, until the time is up or the agent stops or starts', async () => {
    const before = traces()
    const timing = { bridgeLingerMs: 600_000 }
    const computer = await containerComputer({ timing })
    const box = await computer.launch()
    const link = () => inSandbox('cat /sys/class/net/berth*/ifindex')
    const first = link()
    await box.stop()
    await box.start()
    await computer.driver().close()
    inSandbox(`busybox ping -c1 ${await box.address()}`)
    await box.stop()
    expect(link()).toBe(first)
    await computer.driver().close()
    expect(traces()).toBe(before)

    await box.start()
    await box.stop()
    computer.restartAgent({ timing: { bridgeLingerMs: 1 } })
    await computer.driver().sweep(never)
    expect(traces()).toBe(before)

    box.attach()
    await box.start()
    await box.stop()
    await expect.poll(traces).toBe(before)
  })

  test("gains and loses interfaces while it runs, also on a bridge of the host's", async () => {
    inSandbox(
      'ip link add lan type bridge; ip address add 198.51.100.1/24 dev lan; ip link set lan up',
    )
    const before = traces()
    const box = await serving(await containerComputer())
    const pid = await box.pid()
    const names = async () => (await box.container.state()).interfaces.map(({ name }) => name)
    const nics = [{ name: 'eth0' }, { name: 'up' }, { name: 'eth2', bridge: 'lan' }]
    await box.start({ nics })
    expect([await names(), box.statuses.length]).toEqual([['lo', 'eth0', 'up', 'eth2'], 2])
    await box.sh('ip address add 198.51.100.2/24 dev eth2')
    const second = await box.address('up')
    for (const address of [second, await box.address('eth2')])
      expect(await fromHost(address)).toBe('box\n')
    await expect(box.start({ nics: [...nics, { name: 'x', bridge: 'missing' }] })).rejects.toThrow(
      /missing/,
    )
    await box.start({ nics: nics.slice(1) })
    expect([await names(), await box.address('up'), await box.pid()]).toEqual([
      ['lo', 'up', 'eth2'],
      second,
      pid,
    ])
    expect(await call(box, WORLD_IP)).toBe('world')
    await box.stop()
    expect(traces()).toBe(before)
  })

  test('has proxies to its own loopback, which change live and need no agent', async () => {
    const proxy = (protocol, port, to) => ({
      protocol,
      listen: { address: '127.0.0.1', port },
      connect: { address: '127.0.0.1', port: to },
    })
    const box = await serving(await containerComputer(), { proxies: [proxy('tcp', 8001, 80)] })
    expect(await fromHost('127.0.0.1', 8001)).toBe('box\n')
    await box.start({ proxies: [proxy('tcp', 8002, 80), proxy('udp', 8002, 53)] })
    await box.container.detach()
    expect(await fromHost('127.0.0.1', 8001)).toBe('ECONNREFUSED')
    for (const _twice of [1, 2]) expect(await fromHost('127.0.0.1', 8002)).toBe('box\n')

    const echoing = ['socat', 'UDP4-LISTEN:53,bind=127.0.0.1', 'PIPE']
    const echo = spawn('nsenter', [`--target=${await box.pid()}`, '--net', ...echoing])
    const socket = createSocket('udp4')
    onTestFinished(() => void [echo.kill(), socket.close()])
    await expect.poll(() => box.sh('netstat -lun')).toContain('127.0.0.1:53')
    for (const message of ['one', 'two']) {
      socket.send(message, 8002, '127.0.0.1')
      expect(String((await once(socket, 'message'))[0])).toBe(message)
    }

    box.attach()
    const taken = await hostService({ port: 0, host: '127.0.0.1' })
    await expect(
      box.start({ proxies: [proxy('tcp', 8002, 80), proxy('tcp', taken, 80)] }),
    ).rejects.toThrow(/No proxy can listen.*in use/)
    expect(await fromHost('127.0.0.1', 8002)).toBe('box\n')
    await box.stop()
    expect(await fromHost('127.0.0.1', 8002)).toBe('ECONNREFUSED')
  })
}
