import type { Log } from '../../shared/model/log.ts'
import type { VisitClaim } from '../../shared/protocol/visits.ts'
import type { AnyOrder, Api } from '../link/api.ts'
import type { Blobs } from '../link/blobs.ts'
import type { Homes } from '../reconcile/homes.ts'
import type { Reconciler } from '../reconcile/reconciler.ts'
import type { Place } from './place.ts'
import type { Recordings } from './recordings.ts'
import type { Seats } from './seats.ts'
import type { VisitSettings } from './settings.ts'

export interface VisitParts {
  api: Api
  blobs: Blobs
  homes: Homes
  reconciler: Reconciler
  seats: Seats
  recordings: Recordings
  settings: VisitSettings
  log: Log
}

/** What a task is carried out with. */
export interface Errand extends Place, VisitParts {
  claim: VisitClaim
  order: AnyOrder
  signal: AbortSignal
}
