// What else an agent asks of its host: connections, ports, and the copying of a package's data.
import { EventEmitter } from 'node:events'
import fs, { cpSync } from 'node:fs'
import net from 'node:net'
import os from 'node:os'
import { Readable } from 'node:stream'
import { HttpClient } from '../../../agent/host/http.ts'
import { Sqs } from '../../../agent/link/sqs.ts'
import { Errands } from '../../../agent/packages/errands.ts'
import { abortable } from '../../../shared/model/abortable.ts'
import { SECOND } from '../../../shared/model/time.ts'
import { queueService } from '../cloud/cloud.ts'
import { brokenConnection, send } from '../cloud/network.ts'
import { currentParty, sleep, step } from '../world/time.ts'

process.geteuid = () => 1000
os.networkInterfaces = () => ({})

const { readFileSync } = fs
fs.readFileSync = (path, ...rest) =>
  path === '/proc/uptime'
    ? `${currentParty().computer.uptime / SECOND}`
    : readFileSync(path, ...rest)

/** Every port is free, and no two agents have one directory. */
net.createServer = () => {
  const server = Object.assign(new EventEmitter(), {
    listen() {
      queueMicrotask(() => server.emit('listening'))
      return server
    },
    close: (done) => done(),
    unref: () => server,
  })
  return server
}

/** A cut loses what is on its way back too. */
async function overLink(call) {
  const { computer } = currentParty()
  const answer = computer.isCutOff ? undefined : await call()
  if (!computer.isCutOff && answer) return answer
  await sleep(30 * SECOND)
  throw brokenConnection()
}

HttpClient.prototype.exchange = async (url, { method = 'GET', headers = {}, body, signal }) => {
  signal.throwIfAborted()
  const sent = typeof body === 'function' ? Buffer.concat(await body().toArray()) : body
  const from = currentParty().name
  const call = () => send({ method, url, headers, body: sent, from }, { repeatable: true })
  const answer = await abortable(overLink(call), signal)
  const head = { statusCode: answer.status, statusMessage: '', headers: {} }
  return Object.assign(Readable.from(answer.body ? [answer.body] : []), head)
}

Sqs.prototype.call = function (action, input, signal) {
  const call = () => queueService.call(action, { QueueUrl: this.credentials.queueUrl, ...input })
  return abortable(overLink(call), signal)
}

Errands.prototype.tool = ([tool, , from, to]) =>
  step(() => tool === 'cp' && cpSync(from, to, { recursive: true }))
