import { channel, type Channel } from 'node:diagnostics_channel';
import type { HoldRecord, HoldMode, WaitRecord } from '../record/records.js';

/** Published on the channel `asyncex:hold` when a hold ends. */
export interface HoldMessage {
  /** The primitive's class name. */
  readonly kind: string;
  /** Its `name` option. */
  readonly name: string | undefined;
  /** How it was held. */
  readonly mode: HoldMode;
  /** In ms. */
  readonly duration: number;
}

/** Published on the channel `asyncex:wait` when a wait that had to queue ends. */
export interface WaitMessage extends Omit<HoldMessage, 'mode'> {
  /** Undefined if the wait gives no guard. */
  readonly mode: HoldMode | undefined;
  /** How the wait ended. */
  readonly outcome: 'granted' | 'rejected';
}

const waits = channel('asyncex:wait');
const holds = channel('asyncex:hold');

/** The clock is read only if somebody listens. */
export function publishWait(
  wait: WaitRecord,
  outcome: WaitMessage['outcome'],
  now: () => number,
): void {
  if (!waits.hasSubscribers) return;
  const { kind, name } = wait.primitive;
  publishSoon(waits, { kind, name, duration: now() - wait.since, mode: wait.need?.mode, outcome });
}

export function publishHold(hold: HoldRecord, now: () => number): void {
  if (!holds.hasSubscribers) return;
  const { kind, name } = hold.primitive;
  publishSoon(holds, { kind, name, duration: now() - hold.since, mode: hold.need.mode });
}

/** The caller is half way through changing a primitive, which a subscriber must not see or use. */
function publishSoon(target: Channel, message: WaitMessage | HoldMessage): void {
  void Promise.resolve().then(() => target.publish(message));
}
