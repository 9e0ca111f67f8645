import { InvalidStateError } from '@asyncex/core';
import { LockClaim, type ClaimMode, type JoinReply, type LockTarget } from './claim.js';
import { CommandLoop } from '../connection/command-loop.js';
import { isFresh, Lease } from '../connection/lease.js';
import { now } from '../connection/timer.js';

/** The server's word that the lock is ours. */
interface Grant {
  readonly fence: string;
  /** When we sent the last command that renewed our lease. A push does not renew it. */
  readonly confirmedAt: number;
}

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
export class Acquisition extends CommandLoop<LockTarget> {
  readonly #action: 'wait' | 'try';
  readonly #upgraded: Lease<LockClaim> | undefined;
  readonly #outcome: Outcome;
  #claim: LockClaim;
  #isOver = false;
  /**
   * The number (ticket) of our place in the server's queue, and when we sent the last command that
   * confirmed that place.
   */
  #place: { ticket: string; confirmedAt: number } | undefined;
  /**
   * The last push that said that the lock is ours. It arrives on another connection, so it can come
   * before the reply that tells us our ticket.
   */
  #push: { ticket: string; fence: string } | undefined;

  constructor(
    target: LockTarget,
    mode: ClaimMode,
    count: number,
    action: 'wait' | 'try',
    upgraded: Lease<LockClaim> | undefined,
    outcome: Outcome,
  ) {
    super(target);
    this.#claim = new LockClaim(target, this.id, mode, count);
    this.#action = action;
    this.#upgraded = upgraded;
    this.#outcome = outcome;
    this.ask();
  }

  override onPush([ticket, fence]: string[]): void {
    if (ticket === 'resized') return this.ask();
    this.#push = { ticket: ticket!, fence: fence! };
    if (ticket !== this.#place?.ticket) return;
    // With no replicas to wait for, the push is all that we need, even if a command is in flight.
    if (this.target.replicas === 0) this.#finish(this.#takePushedGrant()!);
    else this.ask();
  }

  /** Gives up, and releases whatever the server has granted or may still grant. */
  abandon(): void {
    if (this.#isOver) return;
    this.#stop();
    void this.#claim.leave();
  }

  protected async exchange(): Promise<void> {
    if (this.#isOver) return;
    const grant = this.#takePushedGrant() ?? (await this.#join());
    if (!grant || this.#isOver) return;
    this.#finish(this.target.replicas === 0 ? grant : await this.#replicate(grant));
  }

  protected override shouldRetry(error: unknown): boolean {
    return !this.#isOver && this.#action === 'wait' && super.shouldRetry(error);
  }

  protected fail(error: unknown): void {
    if (this.#isOver) return;
    // Send a release, because the failed command may have queued us or taken the lock even though
    // we got no reply.
    this.abandon();
    this.#outcome.onError(error);
  }

  /** Asks for the lock, or renews our place in its queue. */
  async #join(): Promise<Grant | undefined> {
    const confirmedAt = now();
    const command = this.#claim.join(
      this.#action,
      this.#upgraded?.entry,
      this.#place !== undefined,
    );
    const reply = (await this.replyTo(command)) as JoinReply;
    if (this.#isOver) return undefined;
    if (reply[0] === 'held') return { fence: reply[1], confirmedAt };
    if (reply[0] === 'queued') {
      const [, ticket, untilExpiry] = reply;
      this.#place = { ticket, confirmedAt };
      if (ticket === this.#push?.ticket) return this.#takePushedGrant();
      this.standInLine(Number(untilExpiry), confirmedAt);
    } else if (reply[0] === 'gone') this.#upgraded!.loseAsGone();
    else {
      this.#stop();
      if (reply[0] === 'mismatch') this.#outcome.onError(this.#mismatchError(reply[1]));
      else this.#outcome.onAnswer(undefined);
    }
    return undefined;
  }

  /**
   * Returns the grant that a push has announced for our place in the queue, and forgets the push.
   * If our place expired and we queued again, a late push about the old place is no grant.
   */
  #takePushedGrant(): Grant | undefined {
    const [push, place] = [this.#push, this.#place];
    if (!push || push.ticket !== place?.ticket) return undefined;
    this.#push = undefined;
    return { fence: push.fence, confirmedAt: place.confirmedAt };
  }

  /**
   * Has the replicas confirm the grant. If they do not, this releases the lock, and any retry asks
   * for it again as a new claim.
   */
  async #replicate({ fence }: Grant): Promise<Grant> {
    const claim = this.#claim;
    const confirmedAt = now();
    claim.fence = Number(fence);
    this.leaveLine();
    try {
      await this.replicated(claim.replicate());
      return { fence, confirmedAt };
    } catch (error) {
      if (!this.#isOver) void claim.leave();
      this.startOver();
      this.#claim = new LockClaim(this.target, this.id, claim.mode, claim.count);
      this.#place = this.#push = undefined;
      throw error;
    }
  }

  #finish({ fence, confirmedAt }: Grant): void {
    // If this is an upgrade and the reader's lease has run out, `check` cancels this request,
    // through the lease's `onEnd` callback.
    this.#upgraded?.check();
    if (this.#isOver) return;
    if (!isFresh(this.target.lease, confirmedAt)) return this.ask();
    this.#stop();
    this.#claim.fence = Number(fence);
    this.#outcome.onAnswer(new Lease(this.#claim, confirmedAt));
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

  #stop(): void {
    this.#isOver = true;
    this.leaveLine();
  }
}
