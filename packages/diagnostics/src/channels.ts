import { channel, type Channel } from 'node:diagnostics_channel';
import type { Hold, Mode, Primitive, Wait } from './records.js';

/** Published on the channel `asyncex:hold` when a hold ends. */
export interface HoldMessage {
  /** The primitive's class name. */
  readonly kind: string;
  /** Its `name` option. */
  readonly name: string | undefined;
  /** How it was held. */
  readonly mode: Mode;
  /** In ms. */
  readonly duration: number;
}

/** Published on the channel `asyncex:wait` when a wait that had to queue ends. */
export interface WaitMessage extends Omit<HoldMessage, 'mode'> {
  /** Undefined if the wait gives no guard. */
  readonly mode: Mode | undefined;
  /** How the wait ended. */
  readonly outcome: 'granted' | 'rejected';
}

/** Publishes wait and hold times. */
export class Channels {
  readonly #waits = channel('asyncex:wait');
  readonly #holds = channel('asyncex:hold');
  readonly #now: () => number;

  constructor(now: () => number) {
    this.#now = now;
  }

  waitEnded({ primitive, need, since }: Wait, outcome: WaitMessage['outcome']): void {
    if (!this.#waits.hasSubscribers) return;
    publishSoon(this.#waits, { ...this.#timing(primitive, since), mode: need?.mode, outcome });
  }

  holdEnded({ primitive, need, since }: Hold): void {
    if (!this.#holds.hasSubscribers) return;
    publishSoon(this.#holds, { ...this.#timing(primitive, since), mode: need.mode });
  }

  #timing({ kind, name }: Primitive, since: number): Omit<HoldMessage, 'mode'> {
    return { kind, name, duration: this.#now() - since };
  }
}

/** The caller is half way through changing a primitive, which a subscriber must not see or use. */
function publishSoon(target: Channel, message: WaitMessage | HoldMessage): void {
  void Promise.resolve().then(() => target.publish(message));
}
