import { resolve } from 'node:path'
import { startProxy } from '../local/proxy.ts'
import { shellWord } from '../local/shell.ts'
import { runUntilStopped, terminalLog } from './daemon.ts'
import { leaveRoomForBuffers } from './heap.ts'
import { findAccess, type RemoteFlags } from './session/access.ts'

export interface ProxyFlags extends RemoteFlags {
  socket: string
  snappy?: string
}

export function runProxy({ snappy: device, ...flags }: ProxyFlags): Promise<void> {
  return runUntilStopped(async (signal) => {
    leaveRoomForBuffers()
    const { url, token, ca } = await findAccess(flags, "your account's")
    const socket = resolve(flags.socket)
    const proxy = await startProxy({ url, token, socket, ca, device, log: terminalLog }, signal)
    const advice =
      device === undefined
        ? `Point lxc at it:\n\n  lxc remote add berth ${shellWord(`unix:${socket}`)}`
        : `List the packages of ${device}:\n\n  curl --unix-socket ${shellWord(socket)} http://localhost/1.0/packages`
    console.log(`The proxy to ${url} is ready. ${advice}\n`)
    return proxy
  }, 'Stopped.')
}
