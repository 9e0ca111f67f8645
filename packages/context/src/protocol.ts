// The messages of an `AsyncContextThread`. Three threads take part:
// - The caller is the thread that created the `AsyncContextThread`.
// - The host loads the user's module and runs the jobs.
// - The supervisor starts the host, and tells the caller how the host ended. It is needed because a
//   blocked caller gets no `exit` event, and a host that runs out of memory cannot report that
//   itself. The supervisor also keeps what a call transfers until the call starts, as parcel.ts
//   explains.
//
// Messages to the caller are called news. The caller has no listener on the ports that carry news,
// because it must also read them while it is blocked. Instead it empties those ports when it is
// prompted. A blocked caller is prompted by a change of `NEWS_COUNT`, and any other caller by an
// empty message on the `requests` port, or by the supervisor's `exit` event.
//
// An 'abort' message arrives after the call that it cancels, which is too late to stop that call
// from starting. So the caller also sends the call's id on the `cancellations` port, which the host
// empties before it starts any call.

import type { MessagePort, ResourceLimits } from 'node:worker_threads';
import type { Parcel } from './parcel.js';
import type { Packed } from './thrown.js';

/**
 * Asks the host to run a job. Every call has a different id. If `args` is missing, the arguments
 * are in a parcel.
 */
export type Call = [kind: 'run' | 'runSync', id: number, name: string, args?: unknown[]];

/** From the caller to the host. */
export type HostRequest =
  | Call
  /** Gives the id of the previous request, in case the host could not read that request. */
  | [kind: 'sent', id: number]
  | [kind: 'abort', id: number, reason: Packed]
  | [kind: 'join'];

/**
 * From the caller or the host to the supervisor's store of parcels. Only a 'claim' gets an answer.
 */
export type StoreRequest =
  [kind: 'keep', id: number, parcel: Parcel] | [kind: 'claim' | 'discard', id: number];

/** From the host or the supervisor to the caller. */
export type News =
  | [kind: 'value', id: number, value: unknown]
  | [kind: 'error', id: number, error: Packed]
  /** Gives the call id of the next message, in case the caller cannot read that message. */
  | [kind: 'next', id: number]
  | [kind: 'stdout' | 'stderr', chunk: Uint8Array]
  | [kind: 'failure', error: Packed]
  /** The host has stopped. `error` is the uncaught error that stopped it, if there was one. */
  | [kind: 'exit', code: number, error?: Packed];

export interface HostData {
  readonly moduleUrl: string;
  /**
   * Carries requests to the host. A message in the other direction prompts the caller to read its
   * news.
   */
  readonly requests: MessagePort;
  /** Carries the id of each cancelled call. */
  readonly cancellations: MessagePort;
  readonly news: MessagePort;
  /** Connects the host to the supervisor's store of parcels. */
  readonly store: MessagePort;
  readonly shared: Int32Array;
}

export interface SupervisorData {
  readonly hostUrl: string;
  /** The data for the host. The supervisor adds the `store` port. */
  readonly host: Omit<HostData, 'store'>;
  /** Carries the caller's requests to the store of parcels. */
  readonly store: MessagePort;
  readonly resourceLimits: ResourceLimits | undefined;
  readonly news: MessagePort;
}

/** This and the constants below are indexes into `shared`. This one counts the news sent so far. */
export const NEWS_COUNT = 0;
export const IS_SUPERVISED = 1;
/** The host's `threadId`. The host stores it before loading the user's module. */
export const HOST_ID = 2;
/** How many pieces of output the host has sent. */
export const PIECE_COUNT = 3;
/** How many of the host's claims the supervisor has answered. */
export const CLAIM_COUNT = 4;
/**
 * Twice the number of parcels that the caller has deposited, plus 1 once the store has closed.
 * Keeping both in one word lets them be read and changed atomically.
 */
export const PARCEL_TALLY = 5;
export const SHARED_WORDS = 6;

/**
 * Wakes a blocked caller. Call it after posting the news. Otherwise the caller could wake, find
 * nothing, and sleep again.
 */
export function announce(shared: Int32Array): void {
  Atomics.add(shared, NEWS_COUNT, 1);
  Atomics.notify(shared, NEWS_COUNT);
}
