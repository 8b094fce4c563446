// An agent that expects a move, and says as it ends which cgroup it is in.
import { readFileSync } from 'node:fs'
import { expectCgroupMove } from '../../../agent/confinement/cgroup-moves.ts'

expectCgroupMove(1000)
process.once('beforeExit', () => console.log(readFileSync('/proc/self/cgroup', 'utf8')))
