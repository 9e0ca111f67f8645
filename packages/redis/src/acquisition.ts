// A queued claim is a lease too, so it is renewed, and each renewal also tells whether it has been
// granted. That is why a missed push delays a waiter but cannot strand it.

import { InvalidStateError } from '@asyncex/core';
import type { Claim } from './claim.js';
import type { Reply } from './connection.js';
import type { Recipient } from './inbox.js';
import { Lease } from './lease.js';
import { now, Timer } from './timer.js';

/** A grant confirmed longer ago than this share of the lease is confirmed again before it is used. */
const FRESH_SHARE = 2 / 3;

/** Where an acquisition reports, once at most. */
export interface Outcome {
  /** With no lease, a try was refused. */
  onAnswer(lease: Lease | undefined): void;
  onError(error: unknown): void;
}

/** Takes a claim from its first command to its grant. It knows nothing of signals and timeouts. */
export class Acquisition implements Recipient {
  readonly #claim: Claim;
  readonly #action: 'wait' | 'try';
  readonly #upgraded: Lease | undefined;
  readonly #outcome: Outcome;
  readonly #timer = new Timer({ keepsAlive: true });
  #isOver = false;
  #isAsking = false;
  #mustAskAgain = false;
  /** The place in the queue that the server last confirmed, and when that command was sent. */
  #place: { ticket: number; confirmedAt: number } | undefined;
  /** The last push. It comes on another connection, so it can precede the reply with its ticket. */
  #push: { ticket: number; fence: number } | undefined;

  constructor(claim: Claim, action: 'wait' | 'try', upgraded: Lease | undefined, outcome: Outcome) {
    this.#claim = claim;
    this.#action = action;
    this.#upgraded = upgraded;
    this.#outcome = outcome;
    this.ask();
    claim.target.connection.inbox.add(claim.id, this);
  }

  ask(): void {
    this.#mustAskAgain = this.#isAsking;
    if (this.#isAsking) return;
    this.#isAsking = true;
    this.#timer.clear();
    const sentAt = now();
    this.#claim
      .join(this.#action, this.#upgraded?.claim)
      .then((reply) => this.#onReply(reply, sentAt))
      .catch((error) => this.#onError(error));
  }

  onPush(ticket: number, fence: number): void {
    this.#push = { ticket, fence };
    // A claim that expired and queued again has a new ticket, so an old grant cannot pass for its own.
    if (ticket === this.#place?.ticket) this.#onGrant(fence, this.#place.confirmedAt);
  }

  /** Gives up, and gives back whatever the server has granted or still will. */
  abandon(): void {
    if (this.#isOver) return;
    this.#stop();
    void this.#claim.leave();
  }

  #onReply(reply: Reply, sentAt: number): void {
    this.#isAsking = false;
    if (this.#isOver) return;
    if (reply[0] === 'held') return this.#onGrant(Number(reply[1]), sentAt);
    if (reply[0] === 'queued') return this.#onQueued(Number(reply[1]), Number(reply[2]), sentAt);
    if (reply[0] === 'gone') return this.#upgraded!.loseAsGone();
    this.#stop();
    if (reply[0] !== 'mismatch') return this.#outcome.onAnswer(undefined);
    const { label, kind } = this.#claim.target;
    this.#outcome.onError(
      new InvalidStateError(`${label} is a ${kind}, but its name is in use as a ${reply[1]}`),
    );
  }

  #onQueued(ticket: number, untilExpiry: number, sentAt: number): void {
    this.#place = { ticket, confirmedAt: sentAt };
    if (ticket === this.#push?.ticket) return this.#onGrant(this.#push.fence, sentAt);
    this.#claim.target.connection.inbox.open();
    if (this.#mustAskAgain) return this.ask();
    // The server drops a dead claim only when a command comes, so one must come when a lease can end.
    const time = Math.min(this.#claim.renewalTime(sentAt), now() + untilExpiry + 2);
    this.#timer.set(time, () => this.ask());
  }

  #onGrant(fence: number, confirmedAt: number): void {
    // If the hold to be upgraded has run out, checking it abandons this acquisition.
    if (this.#upgraded?.check() === false) return;
    if (now() - confirmedAt > this.#claim.target.lease * FRESH_SHARE) return this.ask();
    this.#stop();
    this.#outcome.onAnswer(new Lease(this.#claim, fence, confirmedAt));
  }

  #onError(error: unknown): void {
    this.#isAsking = false;
    if (this.#isOver) return;
    if (this.#action === 'wait' && this.#claim.target.connection.isPassing(error)) {
      return this.#timer.set(this.#claim.retryTime(), () => this.ask());
    }
    // The command may have run although its reply was lost.
    this.abandon();
    this.#outcome.onError(error);
  }

  #stop(): void {
    this.#isOver = true;
    this.#timer.clear();
    this.#claim.target.connection.inbox.delete(this.#claim.id);
  }
}
