// Three threads take part. The caller talks to the host, which runs the job module. The host is
// started by a supervisor, which tells the caller how the host ended: a caller that is blocked gets
// no `exit` event, and a host that runs out of memory has no last word. The supervisor also keeps
// what a call transfers until the call starts, as parcel.ts explains.
//
// The caller never listens to the ports that bring it news. It empties them when it is told to
// look: by a change of `NEWS_COUNT` if it is blocked, and otherwise by an event.
//
// An abort stands in line behind the calls that were sent before it. So the id goes ahead, on a port
// of its own, which the host empties before it starts any call.

import type { MessagePort, ResourceLimits } from 'node:worker_threads';
import type { Parcel } from './parcel.js';
import type { Packed } from './thrown.js';

/** Asks the host to run a job. No two calls have the same id. Without `args`, they are in a parcel. */
export type Call = [kind: 'run' | 'runSync', id: number, name: string, args?: unknown[]];

/** From the caller to the host. */
export type HostRequest =
  | Call
  /** Says whose the last request was, in case the host could not read it. */
  | [kind: 'sent', id: number]
  | [kind: 'abort', id: number, reason: Packed]
  | [kind: 'join'];

/** From the caller or the host to the supervisor's store of parcels. Only a claim is answered. */
export type StoreRequest =
  [kind: 'keep', id: number, parcel: Parcel] | [kind: 'claim' | 'discard', id: number];

/** From the host or the supervisor to the caller. */
export type News =
  | [kind: 'value', id: number, value: unknown]
  | [kind: 'error', id: number, error: Packed]
  /** Says whose the next news is, in case the caller cannot read it. */
  | [kind: 'next', id: number]
  | [kind: 'stdout' | 'stderr', chunk: Uint8Array]
  | [kind: 'failure', error: Packed]
  /** The host has stopped for good, after an uncaught `error` if there is one. */
  | [kind: 'exit', code: number, error?: Packed];

export interface HostData {
  readonly moduleUrl: string;
  /** Brings requests. A message the other way tells the caller to look at its news. */
  readonly requests: MessagePort;
  /** Brings the id of each call that was given up. */
  readonly cancellations: MessagePort;
  readonly news: MessagePort;
  /** Leads to the supervisor's store of parcels. */
  readonly store: MessagePort;
  readonly shared: Int32Array;
}

export interface SupervisorData {
  readonly hostUrl: string;
  /** The supervisor adds the host's port to the store. */
  readonly host: Omit<HostData, 'store'>;
  /** Brings the caller's requests to the store of parcels. */
  readonly store: MessagePort;
  readonly resourceLimits: ResourceLimits | undefined;
  readonly news: MessagePort;
}

/** The places in `shared`. */
export const NEWS_COUNT = 0;
export const IS_SUPERVISED = 1;
/** The host's `threadId`, from before it loads the job module. */
export const HOST_ID = 2;
/** How many pieces of output the host has sent. */
export const PIECE_COUNT = 3;
/** How many of the host's claims the supervisor has answered. */
export const CLAIM_COUNT = 4;
/** Twice the number of parcels that the caller has made, plus 1 once the store takes no more. */
export const PARCEL_TALLY = 5;
export const SHARED_WORDS = 6;

/** Wakes a blocked caller. Call it after posting, or the caller could look too early and sleep again. */
export function announce(shared: Int32Array): void {
  Atomics.add(shared, NEWS_COUNT, 1);
  Atomics.notify(shared, NEWS_COUNT);
}
