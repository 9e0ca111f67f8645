// A waiter's place in the server's queue has a lease, just as a held lock does, so the waiter must
// keep renewing that lease. The reply to each renewal also says whether the lock has been granted.
// So if the published message that announces the grant is lost, the waiter is only delayed until
// its next renewal.

import { InvalidStateError } from '@asyncex/core';
import { LockClaim, type JoinReply } from './claim.js';
import type { Recipient } from '../connection/inbox.js';
import { isFresh, Lease, renewalTime } from '../connection/lease.js';
import { retryTime } from '../connection/retry.js';
import { now, Timer } from '../connection/timer.js';

/** Receives the result of a request for a lock. At most one of its methods is called, once. */
export interface Outcome {
  /**
   * Called with the lease on the lock, or with `undefined` if the lock was not available and the
   * request may not queue.
   */
  onAnswer(lease: Lease<LockClaim> | undefined): void;
  onError(error: unknown): void;
}

/**
 * Sends the commands for one request for a lock, until the server grants or refuses it. The caller
 * handles signals and timeouts.
 */
export class Acquisition implements Recipient {
  readonly #action: 'wait' | 'try';
  readonly #upgraded: Lease<LockClaim> | undefined;
  readonly #outcome: Outcome;
  readonly #timer = new Timer({ keepsAlive: true });
  #claim: LockClaim;
  /**
   * `idle` means that we are between two commands. `replicating` means that the server has granted
   * the lock, but its replicas have not confirmed that yet.
   */
  #phase: 'idle' | 'asking' | 'replicating' | 'over' = 'idle';
  #mustAskAgain = false;
  /**
   * The number (ticket) of our place in the server's queue, and when we sent the last command that
   * confirmed that place.
   */
  #place: { ticket: number; confirmedAt: number } | undefined;
  /**
   * The last published message that said that the lock is ours. It arrives on another connection,
   * so it can come before the reply that tells us our place in the queue (the ticket).
   */
  #push: { ticket: number; fence: number } | undefined;
  /** Why the last command failed, if it did. */
  #error: unknown;
  /**
   * Why the replicas did not confirm that we hold the lock, if an earlier attempt failed that way.
   */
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

  /** What is delaying this request, apart from other holders and waiters. */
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
    // Ignore the reply if it is out of date. A published message that grants the lock can arrive
    // before the reply, and by then `#phase` or `#claim` may have changed.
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
    // The message names the place in the queue (the ticket) that was granted. If our place expired
    // and we queued again, a late message about the old place must not count as a grant.
    if (push.ticket === this.#place?.ticket) this.#onGrant(push.fence, this.#place.confirmedAt);
  }

  /** Gives up, and releases whatever the server has granted or may still grant. */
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
    // If this is an upgrade and the reader's lease has run out, stop here. In that case `check` has
    // already cancelled this request, through the lease's `onEnd` callback.
    if (this.#upgraded?.check() === false) return;
    if (!isFresh(this.#claim.target.lease, confirmedAt)) return this.ask();
    this.#stop();
    this.#outcome.onAnswer(new Lease(this.#claim, confirmedAt));
  }

  /**
   * Releases the lock because the replicas did not confirm that we hold it, and asks for it again.
   * The new attempt has a new id, so that a late release of the old id cannot affect the new
   * attempt.
   */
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
    // Send a release, because the failed command may have queued us or taken the lock even though
    // we got no reply.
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
