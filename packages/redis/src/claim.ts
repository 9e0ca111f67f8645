import type { Connection, Reply } from './connection.js';
import type { Mode } from './script.js';
import { now, Timer } from './timer.js';

/** One primitive on the server, and the terms on which this process uses it. */
export interface Target {
  readonly connection: Connection;
  readonly keys: string[];
  /** What all users of the name must agree on: `lock`, `rwlock` or `semaphore:PERMITS`. */
  readonly kind: string;
  readonly lease: number;
  /** How errors name it. */
  readonly label: string;
}

/** The commands for one entry on the server, which is first a wait and then a hold. */
export class Claim {
  readonly target: Target;
  readonly id: string;
  mode: Mode;
  readonly #count: number;
  #joining: Promise<unknown> | undefined;

  constructor(target: Target, mode: Mode, count: number) {
    this.target = target;
    this.id = target.connection.newClaimId();
    this.mode = mode;
    this.#count = count;
  }

  /** When to renew, given when the last confirmed command was sent. */
  renewalTime(confirmedAt: number): number {
    return confirmedAt + this.target.lease / 3;
  }

  /** When to try again after a command has just failed. */
  retryTime(): number {
    return now() + Math.min(this.target.lease / 10, 250);
  }

  /** Makes the entry, or renews it if it is there. One at a time. */
  join(action: 'wait' | 'try', upgraded: Claim | undefined): Promise<Reply> {
    const reply = this.#send(action, upgraded);
    const onSettled = (): void => (this.#joining = undefined);
    this.#joining = reply.then(onSettled, onSettled);
    return reply;
  }

  /** Renews the entry if it is held. It never makes one. */
  renew(): Promise<Reply> {
    return this.#send('renew');
  }

  /**
   * Removes the entry, whatever has become of it. It never rejects.
   * @returns False if the server is known to have had no such entry.
   */
  leave(): Promise<boolean> {
    // Sent at once, so that it precedes the client's next command. But a join that is redirected, or
    // must load the script, can land after it, so then it is sent again.
    const left = this.#release(now() + this.target.lease);
    if (this.#joining) {
      void Promise.all([this.#joining, left]).then(() => this.#release(now() + this.target.lease));
    }
    return left;
  }

  #send(action: string, upgraded?: Claim): Promise<Reply> {
    const { connection, keys, kind, lease } = this.target;
    const command = `${action} ${this.id} ${this.mode} ${this.#count} ${kind} ${lease}`;
    return connection.run(keys, upgraded ? `${command} ${upgraded.id}` : command);
  }

  /** After a failure it goes on trying in the background, until the entry has expired anyway. */
  #release(expiry: number): Promise<boolean> {
    const { connection, keys } = this.target;
    const socket = connection.driver.socket();
    return connection.run(keys, `release ${this.id}`).then(
      // A release that the client resent finds nothing if the first copy got through.
      ([status]) => status === 'released' || (!!socket && socket !== connection.driver.socket()),
      (error) => {
        if (connection.isPassing(error) && now() < expiry) {
          new Timer({ keepsAlive: false }).set(this.retryTime(), () => void this.#release(expiry));
        }
        return true;
      },
    );
  }
}
