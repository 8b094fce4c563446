// What the commands that run until they are stopped have in common.
import { type Log, type LogFields, loggable } from '../shared/model/log.ts'

/** A line an entry, on stderr. Fields are JSON, so no tenant's text can start a line of its own. */
export const terminalLog: Log = {
  info: (message, fields) => writeEntry('info', message, fields),
  warn: (message, fields) => writeEntry('warn', message, fields),
  error: (message, fields) => writeEntry('error', message, fields),
}

function writeEntry(level: string, message: string, fields: LogFields | undefined): void {
  const details = fields ? ` ${loggable(fields)}` : ''
  process.stderr.write(`${new Date().toISOString()} ${level} ${message}${details}\n`)
}

export interface Daemon {
  lost?: Promise<Error>
  stop(): Promise<void>
}

/** Runs until Ctrl-C, a like signal or a fatal fault, and stops the daemon in each case. */
export async function runUntilStopped(
  start: (signal: AbortSignal) => Promise<Daemon>,
  farewell = 'Stopped. Instances keep running, and the next start takes them over.',
): Promise<void> {
  const interrupt = new AbortController()
  const interrupted = new Promise<undefined>((resolve) => {
    // Not `once`: under npm a Ctrl-C arrives twice, and the second must not cut the stop short.
    for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
      process.on(name, () => {
        interrupt.abort()
        resolve(undefined)
      })
    }
  })
  // A closed terminal or pipe is no reason to stop serving.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {})

  const daemon = await start(interrupt.signal).catch((error) => {
    if (!interrupt.signal.aborted) throw error
  })
  if (!daemon) return
  const fault = await Promise.race(daemon.lost ? [interrupted, daemon.lost] : [interrupted])
  await daemon.stop()
  if (fault) throw fault
  console.log(farewell)
}
