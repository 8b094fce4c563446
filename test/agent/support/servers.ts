import { KeyObject, webcrypto } from 'node:crypto'
import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import type { AddressInfo } from 'node:net'
import { onTestFinished } from 'vitest'
import { serveFiles } from '../../support/packages.ts'

export type Tls = { key: string; cert: string }

/** A loopback server for the length of the test. Returns its URL. */
export async function serve(listener: http.RequestListener, tls?: Tls, upgrade?) {
  const server = tls ? https.createServer(tls, listener) : http.createServer(listener)
  if (upgrade) server.on('upgrade', upgrade)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(async () => {
    server.closeAllConnections()
    await new Promise((resolve) => server.close(resolve))
  })
  return `${tls ? 'https' : 'http'}://127.0.0.1:${(server.address() as AddressInfo).port}`
}

export async function fileServer() {
  const files = await serveFiles()
  onTestFinished(() => files.close())
  return files
}

/** Sends the first half of the bytes, and the rest only after `finish()`. */
export async function slowDownload(bytes: Buffer) {
  const half = bytes.length >> 1
  const held = new Set<http.ServerResponse>()
  let finished = false
  const download = {
    requests: 0,
    held,
    finish() {
      finished = true
      for (const response of held) response.end(bytes.subarray(half))
    },
    url: await serve((_request, response) => {
      download.requests++
      if (finished) return void response.end(bytes)
      response.writeHead(200, { 'content-length': bytes.length }).write(bytes.subarray(0, half))
      held.add(response)
      response.on('close', () => held.delete(response))
    }),
  }
  return download
}

const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' }
const newKeys = () => webcrypto.subtle.generateKey(algorithm, true, ['sign', 'verify'])

export const selfSigned = () => certified()

/** By an authority that nobody knows. */
export const issued = async () =>
  certified({ issuer: 'CN=authority', signingKey: (await newKeys()).privateKey })

async function certified(signer = {}): Promise<Tls> {
  // Slow to load, and few of the files that use a server need a certificate.
  await import('reflect-metadata')
  const { SubjectAlternativeNameExtension, X509CertificateGenerator } = await import(
    '@peculiar/x509'
  )
  const { publicKey, privateKey } = await newKeys()
  const certificate = await X509CertificateGenerator.create({
    subject: 'CN=test',
    issuer: 'CN=test',
    publicKey,
    signingKey: privateKey,
    signingAlgorithm: algorithm,
    extensions: [new SubjectAlternativeNameExtension([{ type: 'ip', value: '127.0.0.1' }])],
    ...signer,
  })
  const key = KeyObject.from(privateKey).export({ type: 'pkcs8', format: 'pem' })
  return { key: key.toString(), cert: certificate.toString('pem') }
}
