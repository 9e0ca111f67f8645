import { channel, type Channel } from 'node:diagnostics_channel';
import type { Operation, Subject } from '@asyncex/core/internal';
import type { HoldRecord, HoldMode, WaitRecord } from '../record/records.js';

/** Published on the channel `asyncex:hold` when a task stops holding a lock or permits. */
export interface HoldMessage {
  /** The primitive's class name. */
  readonly kind: string;
  /** The primitive's `name` option. */
  readonly name: string | undefined;
  /** How the primitive was held, such as `'exclusive'` or `'read'`. */
  readonly mode: HoldMode;
  /** How long the hold or the wait lasted, in ms. */
  readonly duration: number;
}

/** Published on the channel `asyncex:wait` when a wait that had to queue ends, or is shed. */
export interface WaitMessage extends Omit<HoldMessage, 'mode'> {
  /** The kind of access that was requested. It is undefined for a wait that returns no guard. */
  readonly mode: HoldMode | undefined;
  /** What the wait was for, such as `'lock'`, `'enqueue'` or `'dequeue'`. */
  readonly operation: Operation;
  /** How the wait ended. `'shed'` means that `maxWaiters` or `maxWaitersPerId` refused it. */
  readonly outcome: 'granted' | 'rejected' | 'shed';
}

const waits = channel('asyncex:wait');
const holds = channel('asyncex:hold');

/**
 * Publishes the end of a wait. `now` is a function, so that the clock is read only if there is a
 * subscriber.
 */
export function publishWait(
  wait: WaitRecord,
  outcome: WaitMessage['outcome'],
  now: () => number,
): void {
  if (!waits.hasSubscribers) return;
  const { primitive, operation, need, since } = wait;
  const { kind, name } = primitive;
  publishSoon(waits, { kind, name, operation, duration: now() - since, mode: need?.mode, outcome });
}

export function publishShed({ kind, name }: Subject, operation: Operation, mode?: HoldMode): void {
  if (!waits.hasSubscribers) return;
  publishSoon(waits, { kind, name, operation, duration: 0, mode, outcome: 'shed' });
}

export function publishHold(hold: HoldRecord, now: () => number): void {
  if (!holds.hasSubscribers) return;
  const { kind, name } = hold.primitive;
  publishSoon(holds, { kind, name, duration: now() - hold.since, mode: hold.need.mode });
}

/**
 * Publishes in a microtask. We are called in the middle of a change to a primitive, and a
 * subscriber must not see or use the primitive in that state.
 */
function publishSoon(target: Channel, message: WaitMessage | HoldMessage): void {
  void Promise.resolve().then(() => target.publish(message));
}
