// Three threads take part. The caller talks to the host, which runs the job module. The host is
// started by a supervisor, which does nothing but tell the caller how the host ended: a caller that
// is blocked gets no `exit` event, and a host that runs out of memory has no last word.
//
// The caller never listens to the ports that bring it news. It empties them when it is told to
// look: by a change of `newsCount` if it is blocked, and otherwise by an event.

import type { MessagePort, ResourceLimits } from 'node:worker_threads';
import type { Packed } from './thrown.js';

/**
 * From the caller to the host. A call's id is its place among all requests, from 1, so the host
 * knows whose request it was even when it cannot be read.
 */
export type Request =
  | [kind: 'run' | 'runSync', name: string, args: unknown[]]
  | [kind: 'abort', id: number, reason: Packed]
  | [kind: 'join'];

/** From the host or the supervisor to the caller. */
export type News =
  | [kind: 'value', id: number, value: unknown]
  | [kind: 'error', id: number, error: Packed]
  /** Says whose the next news is, in case the caller cannot read it. */
  | [kind: 'next', id: number]
  | [kind: 'stdout' | 'stderr', chunk: Uint8Array]
  | [kind: 'failure', error: Packed]
  | [kind: 'exit', code: number];

export interface HostData {
  readonly moduleUrl: string;
  /** Brings requests. A message the other way tells the caller to look at its news. */
  readonly requests: MessagePort;
  readonly news: MessagePort;
  readonly shared: Int32Array;
}

export interface SupervisorData {
  readonly hostUrl: string;
  readonly host: HostData;
  readonly resourceLimits: ResourceLimits | undefined;
  readonly news: MessagePort;
}

/** The places in `shared`. */
export const NEWS_COUNT = 0;
export const IS_SUPERVISED = 1;

/** Wakes a blocked caller. Call it after posting, or the caller could look too early and sleep again. */
export function announce(shared: Int32Array): void {
  Atomics.add(shared, NEWS_COUNT, 1);
  Atomics.notify(shared, NEWS_COUNT);
}
