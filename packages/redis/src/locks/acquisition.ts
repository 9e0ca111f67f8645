// A waiter's place in the server's queue has a lease, just as a hold does, so the waiter must keep
// renewing it. The reply to each renewal also says whether the lock has been granted. So if the
// message that announces a grant is lost, the waiter is only delayed until its next renewal.

import { InvalidStateError } from '@asyncex/core';
import { LockClaim, type JoinReply } from './claim.js';
import type { Recipient } from '../connection/inbox.js';
import { isFresh, Lease, renewalTime, retryTime } from '../connection/lease.js';
import { now, Timer } from '../connection/timer.js';

/** Receives the result of an acquisition. At most one of its methods is called, once. */
export interface Outcome {
  /** Called with the new hold's lease, or with `undefined` if a try was refused. */
  onAnswer(lease: Lease<LockClaim> | undefined): void;
  onError(error: unknown): void;
}

/**
 * Takes one request for a lock from its first command to its grant. Signals and timeouts are
 * handled by the caller.
 */
export class Acquisition implements Recipient {
  readonly #action: 'wait' | 'try';
  readonly #upgraded: Lease<LockClaim> | undefined;
  readonly #outcome: Outcome;
  readonly #timer = new Timer({ keepsAlive: true });
  #claim: LockClaim;
  /**
   * `idle` means between two commands. `replicating` means granted, but not yet confirmed by the
   * replicas.
   */
  #phase: 'idle' | 'asking' | 'replicating' | 'over' = 'idle';
  #mustAskAgain = false;
  /** Our ticket in the server's queue, and when we sent the last command that confirmed it. */
  #place: { ticket: number; confirmedAt: number } | undefined;
  /**
   * The last message that announced a grant. It arrives on another connection, so it can come
   * before the reply that tells us our ticket.
   */
  #push: { ticket: number; fence: number } | undefined;
  /** Why the last command failed, if it did. */
  #error: unknown;
  /** Why the replicas did not confirm the last grant, if they did not. */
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
    // Ignore the reply if it is out of date. A grant message can arrive first, and move us to
    // another phase or claim.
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
    // Check the ticket. If our place expired and we queued again, a late message about the old
    // place must not count as a grant.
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
    // If the hold that we are upgrading has expired, `check` also abandons this acquisition.
    if (this.#upgraded?.check() === false) return;
    if (!isFresh(this.#claim.target.lease, confirmedAt)) return this.ask();
    this.#stop();
    this.#outcome.onAnswer(new Lease(this.#claim, confirmedAt));
  }

  /**
   * Releases a grant that the replicas did not confirm, and starts again. The new attempt has a new
   * id, so that a late release of the old one cannot affect it.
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
    // Release the claim, because the command may have run even though we got no reply.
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
