// A queued claim is a lease too, so it is renewed, and each renewal also tells whether it has been
// granted. That is why a missed push delays a waiter but cannot strand it.

import { InvalidStateError } from '@asyncex/core';
import { LockClaim, type JoinReply } from './claim.js';
import type { Recipient } from '../connection/inbox.js';
import { isFresh, Lease, renewalTime, retryTime } from '../connection/lease.js';
import { now, Timer } from '../connection/timer.js';

/** Where an acquisition reports, once at most. */
export interface Outcome {
  /** With no lease, a try was refused. */
  onAnswer(lease: Lease<LockClaim> | undefined): void;
  onError(error: unknown): void;
}

/** Takes a claim from its first command to its grant. It knows nothing of signals and timeouts. */
export class Acquisition implements Recipient {
  readonly #action: 'wait' | 'try';
  readonly #upgraded: Lease<LockClaim> | undefined;
  readonly #outcome: Outcome;
  readonly #timer = new Timer({ keepsAlive: true });
  #claim: LockClaim;
  /** `idle` is between two commands. `replicating` is between a grant and the replicas' word. */
  #phase: 'idle' | 'asking' | 'replicating' | 'over' = 'idle';
  #mustAskAgain = false;
  /** The place in the queue that the server last confirmed, and when that command was sent. */
  #place: { ticket: number; confirmedAt: number } | undefined;
  /** The last push. It comes on another connection, so it can precede the reply with its ticket. */
  #push: { ticket: number; fence: number } | undefined;
  /** Why the last command failed, if it did. */
  #error: unknown;
  /** Why the last grant was given back, if it was. */
  #replicationError: unknown;

  constructor(
    claim: LockClaim,
    action: 'wait' | 'try',
    upgraded: Lease<LockClaim> | undefined,
    outcome: Outcome,
  ) {
    this.#claim = claim;
    this.#action = action;
    this.#upgraded = upgraded;
    this.#outcome = outcome;
    this.ask();
    claim.target.link.inbox.add(claim.id, this);
  }

  /** What is holding it up, other than those ahead of it. */
  get problem(): unknown {
    const problem = this.#error ?? this.#claim.problem ?? this.#replicationError;
    if (problem !== undefined || this.#phase !== 'replicating') return problem;
    return new Error('The replicas have not confirmed the grant');
  }

  ask(): void {
    this.#mustAskAgain = this.#phase === 'asking';
    if (this.#phase !== 'idle') return;
    this.#phase = 'asking';
    this.#timer.clear();
    const claim = this.#claim;
    const sentAt = now();
    // A push can overtake the reply, which then finds a later phase or another claim.
    const isAwaited = (): boolean => this.#phase === 'asking' && this.#claim === claim;
    claim.join(this.#action, this.#upgraded?.entry, this.#place !== undefined).then(
      (reply) => isAwaited() && this.#onReply(reply, sentAt),
      (error) => isAwaited() && this.#onError(error),
    );
  }

  onPush(words: string[]): void {
    if (this.#phase === 'replicating') return;
    if (words[0] === 'resized') return this.ask();
    const push = (this.#push = { ticket: Number(words[0]), fence: Number(words[1]) });
    // A claim that expired and queued again has a new ticket, so an old grant cannot pass for its own.
    if (push.ticket === this.#place?.ticket) this.#onGrant(push.fence, this.#place.confirmedAt);
  }

  /** Gives up, and gives back whatever the server has granted or still will. */
  abandon(): void {
    if (this.#phase === 'over') return;
    this.#stop();
    void this.#claim.leave();
  }

  #onReply(reply: JoinReply, sentAt: number): void {
    this.#phase = 'idle';
    this.#error = undefined;
    if (reply[0] === 'held') return this.#onGrant(Number(reply[1]), sentAt);
    if (reply[0] === 'queued') return this.#onQueued(Number(reply[1]), Number(reply[2]), sentAt);
    if (reply[0] === 'gone') return this.#upgraded!.loseAsGone();
    this.#stop();
    if (reply[0] !== 'mismatch') return this.#outcome.onAnswer(undefined);
    this.#outcome.onError(this.#mismatchError(reply[1]));
  }

  #mismatchError(storedKind: string): Error {
    const { count, target } = this.#claim;
    const problem = `${target.label} is a ${target.kind}, but its name is in use as a ${storedKind}`;
    const permits = /^semaphore:(\d+)/.exec(storedKind)?.[1];
    if (!permits || !target.kind.startsWith('semaphore:')) return new InvalidStateError(problem);
    if (this.#place && count > Number(permits)) {
      return new RangeError(
        `${target.label} was resized to ${permits} permits, so a wait for ${count} can never succeed`,
      );
    }
    return new InvalidStateError(
      `${problem}. To change the permits, first deploy resizable: true everywhere, and then the new number`,
    );
  }

  #onQueued(ticket: number, untilExpiry: number, sentAt: number): void {
    const { link, route, lease } = this.#claim.target;
    this.#place = { ticket, confirmedAt: sentAt };
    if (ticket === this.#push?.ticket) return this.#onGrant(this.#push.fence, sentAt);
    link.inbox.listen(route, lease);
    link.expiryPoller.add(route, this, now() + untilExpiry + 2);
    if (this.#mustAskAgain) return this.ask();
    this.#timer.set(renewalTime(lease, sentAt), () => this.ask());
  }

  #onGrant(fence: number, confirmedAt: number): void {
    this.#claim.fence = fence;
    if (this.#claim.target.replicas > 0) this.#replicate();
    else this.#finish(confirmedAt);
  }

  #replicate(): void {
    const { link, route } = this.#claim.target;
    this.#phase = 'replicating';
    this.#timer.clear();
    link.expiryPoller.delete(route, this);
    const sentAt = now();
    this.#claim.replicate().then(
      (isHeld) => {
        if (this.#phase === 'over') return;
        if (!isHeld) return this.#giveBack(new Error('The grant did not reach the replicas'));
        this.#phase = 'idle';
        this.#finish(sentAt);
      },
      (error) => this.#phase === 'over' || this.#giveBack(error),
    );
  }

  #finish(confirmedAt: number): void {
    // If the hold to be upgraded has run out, checking it abandons this acquisition.
    if (this.#upgraded?.check() === false) return;
    if (!isFresh(this.#claim.target.lease, confirmedAt)) return this.ask();
    this.#stop();
    this.#outcome.onAnswer(new Lease(this.#claim, confirmedAt));
  }

  /** Starts again under a new id, which the release of the old one cannot touch however late it is. */
  #giveBack(error: unknown): void {
    const { target, mode, count } = this.#claim;
    if (this.#action === 'try' || !target.link.isPassing(error)) return this.#fail(error);
    this.abandon();
    this.#claim = new LockClaim(target, mode, count);
    this.#phase = 'idle';
    this.#place = this.#push = undefined;
    this.#replicationError = error;
    target.link.inbox.add(this.#claim.id, this);
    this.#timer.set(retryTime(target.lease), () => this.ask());
  }

  #onError(error: unknown): void {
    const { link, lease } = this.#claim.target;
    if (this.#action === 'try' || !link.isPassing(error)) return this.#fail(error);
    this.#phase = 'idle';
    this.#error = error;
    this.#timer.set(retryTime(lease), () => this.ask());
  }

  #fail(error: unknown): void {
    // The command may have run although its reply was lost.
    this.abandon();
    this.#outcome.onError(error);
  }

  #stop(): void {
    const { link, route } = this.#claim.target;
    this.#phase = 'over';
    this.#timer.clear();
    link.inbox.delete(this.#claim.id);
    link.expiryPoller.delete(route, this);
  }
}
