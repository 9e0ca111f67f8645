// The messages of an `AsyncContextThread`. Three threads take part:
// - The caller is the thread that created the `AsyncContextThread`.
// - The host loads the user's module and runs the jobs.
// - The supervisor starts the host, and tells the caller how the host ended. It is needed because a
//   blocked caller gets no `exit` event, and a host that runs out of memory cannot report that
//   itself. The supervisor also keeps the ports and streams that a call transfers until the call
//   starts, as parcel.ts explains.
//
// Messages to the caller are called news. The caller has no listener on the ports that carry news,
// because it must also read those ports while it is blocked. So it reads them synchronously
// whenever it is prompted. A blocked caller is prompted by a change in the shared counter
// `NEWS_COUNT`. Any other caller is prompted by an empty message on the `requests` port, or by the
// supervisor's `exit` event.
//
// An 'abort' message arrives after the call that it cancels, which is too late to stop that call
// from starting. So the caller also sends the call's id on a separate `cancellations` port. The
// thread that runs the jobs reads everything on that port before it starts any call.

import type { MessagePort, ResourceLimits } from 'node:worker_threads';
import type { Parcel } from './parcel.js';
import type { Packed } from './thrown.js';

/**
 * Asks the worker thread to run a job. Every call has a different id. If `args` is missing, the
 * arguments were sent separately, through the supervisor thread (see parcel.ts).
 */
export type Call = [kind: 'run' | 'runSync', id: number, name: string, args?: unknown[]];

/** A message from the calling thread to the thread that runs the jobs. */
export type HostRequest =
  | Call
  /**
   * Follows a call and repeats its id, so that the receiver can reject the call even if it could
   * not deserialize the call's own message.
   */
  | [kind: 'sent', id: number]
  | [kind: 'abort', id: number, reason: Packed]
  | [kind: 'join'];

/**
 * A message to the supervisor thread, which stores a call's arguments (a `Parcel`) until the call
 * starts. 'keep' stores them, 'claim' fetches them and 'discard' closes them. Only a 'claim' gets
 * an answer.
 */
export type StoreRequest =
  [kind: 'keep', id: number, parcel: Parcel] | [kind: 'claim' | 'discard', id: number];

/** A message to the calling thread, from the thread that runs the jobs or from its supervisor. */
export type News =
  | [kind: 'value', id: number, value: unknown]
  | [kind: 'error', id: number, error: Packed]
  /** Says which call the next message answers, in case that message cannot be deserialized. */
  | [kind: 'next', id: number]
  | [kind: 'stdout' | 'stderr', chunk: Uint8Array]
  | [kind: 'failure', error: Packed]
  /**
   * The thread that runs the jobs has stopped. `error` is the uncaught error that stopped it, if
   * there was one.
   */
  | [kind: 'exit', code: number, error?: Packed];

export interface HostData {
  readonly moduleUrl: string;
  /**
   * Carries requests to the thread that runs the jobs. A message in the other direction prompts the
   * calling thread to read the `news` port.
   */
  readonly requests: MessagePort;
  /** Carries the id of each cancelled call. */
  readonly cancellations: MessagePort;
  readonly news: MessagePort;
  /** Connects to the supervisor thread, which stores some calls' arguments until they start. */
  readonly store: MessagePort;
  readonly shared: Int32Array;
}

export interface SupervisorData {
  readonly hostUrl: string;
  /** The data for the thread that runs the jobs. The supervisor adds the `store` port. */
  readonly host: Omit<HostData, 'store'>;
  /** Carries the calling thread's requests to store or discard a call's arguments. */
  readonly store: MessagePort;
  readonly resourceLimits: ResourceLimits | undefined;
  readonly news: MessagePort;
}

/**
 * This constant and those below are indexes into the `shared` array. The word at this index counts
 * the messages that have been announced to the calling thread.
 */
export const NEWS_COUNT = 0;
export const IS_SUPERVISED = 1;
/** The `threadId` of the thread that runs the jobs, stored before the user's module loads. */
export const HOST_ID = 2;
/** How many pieces of stdout and stderr output the jobs have sent to the calling thread. */
export const PIECE_COUNT = 3;
/** How many requests for a call's stored arguments the supervisor thread has answered. */
export const CLAIM_COUNT = 4;
/**
 * Twice the number of calls whose arguments were sent to the supervisor thread for storage, plus 1
 * once the supervisor has stopped accepting more. Keeping the count and the flag in one word lets
 * them be read and changed atomically.
 */
export const PARCEL_TALLY = 5;
export const SHARED_WORDS = 6;

/**
 * Wakes the calling thread if it is blocked in `runSync`. Call this after posting the message.
 * Otherwise that thread could wake, find no message, and sleep again.
 */
export function announce(shared: Int32Array): void {
  Atomics.add(shared, NEWS_COUNT, 1);
  Atomics.notify(shared, NEWS_COUNT);
}
