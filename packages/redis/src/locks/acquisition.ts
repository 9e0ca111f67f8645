import { InvalidStateError } from '@asyncex/core';
import type { Claim } from '@asyncex/core/internal';
import { LockClaim, type ClaimMode, type JoinReply, type LockTarget } from './claim.js';
import { CommandLoop } from '../connection/command-loop.js';
import { inEmptyContext } from '../connection/empty-context.js';
import { isFresh, Lease, renewalTime } from '../connection/lease.js';
import { PendingCall, type CallWork, type PendingQueues } from '../connection/pending-call.js';
import { now } from '../connection/timer.js';
import { REFUSED } from '../connection/tries.js';
import { misuse } from './guard.js';

/** The access that a locking method asks the server for, and how to build the guard for it. */
export interface LockRequest<G> {
  readonly mode: ClaimMode;
  readonly count: number;
  /** The same request, in the form that diagnostics use. */
  readonly description: Claim;
  /** For an `upgrade`, the lease of the upgradeable reader that wants to become a writer. */
  readonly upgraded?: Lease<LockClaim>;
  guard(lease: Lease<LockClaim>): G;
  /** Called when the server has queued the call. Returns an error if it is one waiter too many. */
  onQueue?(): Error | undefined;
  /** Called with the error of a call that times out. */
  onRefuse?(error: Error): void;
}

/** The server's word that the lock is ours. */
interface Grant {
  readonly fence: string;
  /** When we sent the last command that renewed our lease. A push does not renew it. */
  readonly confirmedAt: number;
}

/** One call that asks for a lock, from its first command until the server grants or refuses it. */
export class Acquisition<G> extends CommandLoop<LockTarget> implements CallWork {
  readonly isTry: boolean;
  /** Resolves with the guard. A try is refused if the lock is not available. */
  readonly call: PendingCall<G>;
  protected override readonly servesOneCall = true;
  readonly #request: LockRequest<G>;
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

  /** `pending` is the set in which the primitive's `cancelWaiters` finds its calls. */
  constructor(target: LockTarget, pending: PendingQueues, request: LockRequest<G>, isTry: boolean) {
    super(target);
    this.isTry = isTry;
    this.#request = request;
    this.call = new PendingCall(target.context, pending, this);
    this.#claim = new LockClaim(target, this.id, request.mode, request.count);
  }

  get description(): Claim {
    return this.#request.description;
  }

  override get timeoutCause(): unknown {
    const wait = Math.ceil(this.#safeAt - now());
    if (wait <= 0) return super.timeoutCause;
    return new Error(
      `Redis has restarted without its latest writes, so an earlier holder may have the lock for ${wait} ms more`,
    );
  }

  start(): void {
    const { upgraded } = this.#request;
    if (upgraded) {
      upgraded.onEnd = () =>
        this.fail(
          upgraded.loss ?? misuse(this.target, 'was released while its upgrade was pending'),
        );
    }
    this.ask();
  }

  onRefuse(error: Error): void {
    this.#request.onRefuse?.(error);
  }

  override onPush([ticket, fence]: string[]): void {
    if (ticket === 'resized') return this.ask();
    this.#push = { ticket: ticket!, fence: fence! };
    if (ticket !== this.#place?.ticket) return;
    // With no replicas to wait for, the push is all that we need, even if a command is in flight. But
    // if our client is disconnected, the push may come from a server that has restarted.
    const { link, route } = this.target;
    if (link.isConnected(route) && link.isSettled(this.target))
      this.#finish(this.#takePushedGrant()!);
    else this.ask();
  }

  /**
   * Releases whatever the server has granted or may still grant. Even a command that failed may
   * have queued us or taken the lock.
   */
  abandon(): void {
    if (this.#isOver) return;
    this.#stop();
    // Another request may have cancelled this call, through `cancelWaiters` or a shared signal.
    void inEmptyContext(() => this.#claim.leave());
  }

  protected async exchange(): Promise<void> {
    if (this.#isOver) return;
    const { link, route } = this.target;
    const pushed = this.#takePushedGrant();
    const grant = pushed && link.isConnected(route) ? pushed : await this.#join();
    if (!grant || this.#isOver) return;
    if (!link.isSettled(this.target)) await this.#confirm(grant);
    this.#finish(grant);
  }

  protected override shouldRetry(error: unknown): boolean {
    // With `replicas: 'auto'`, only a failover keeps a grant from being confirmed, and that ends
    // soon.
    const isFailover = this.isUnconfirmed(error) && this.target.needs.replicas === 'auto';
    return !this.#isOver && (!this.isTry || isFailover) && super.shouldRetry(error);
  }

  protected fail(error: unknown): void {
    this.call.reject(error);
  }

  /** When any lease that the server forgot in a restart has ended. */
  get #safeAt(): number {
    const { link, route, lease } = this.target;
    return (link.latestMaster(route)?.restartedAt ?? -Infinity) + lease;
  }

  /** Asks for the lock, or renews our place in its queue. */
  async #join(): Promise<Grant | undefined> {
    const confirmedAt = now();
    const { upgraded } = this.#request;
    const command = this.#claim.join(this.isTry, upgraded?.entry, this.#place !== undefined);
    const reply = (await this.replyTo(command)) as JoinReply;
    if (this.#isOver) return undefined;
    if (reply[0] === 'held') return { fence: reply[1], confirmedAt };
    if (reply[0] === 'queued') {
      const [, ticket, untilExpiry] = reply;
      this.#place = { ticket, confirmedAt };
      if (ticket === this.#push?.ticket) return this.#takePushedGrant();
      const refusal = this.#request.onQueue?.();
      if (refusal) this.call.shed(refusal);
      else this.standInLine(Number(untilExpiry), confirmedAt);
    } else if (reply[0] === 'gone') upgraded!.loseAsGone();
    else {
      // The server has stored nothing for us, so there is nothing to release.
      this.#stop();
      this.fail(reply[0] === 'mismatch' ? this.#mismatchError(reply[1]) : REFUSED);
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

  /** Has the replicas confirm the grant. If they do not, any retry asks for the lock again. */
  async #confirm({ fence }: Grant): Promise<void> {
    const claim = this.#claim;
    claim.fence = Number(fence);
    this.leaveLine();
    try {
      await this.replicated(claim.confirm());
    } catch (error) {
      this.#place = this.#push = undefined;
      // After a failover, the new master may have our place in the queue, so we keep our claim. But
      // a fixed number of replicas can be missing for good, and we must not block others meanwhile.
      if (typeof this.target.needs.replicas === 'number' && this.target.needs.replicas > 0) {
        if (!this.#isOver) void claim.leave();
        this.startOver();
        this.#claim = new LockClaim(this.target, this.id, claim.mode, claim.count);
      }
      throw error;
    }
  }

  #finish({ fence, confirmedAt }: Grant): void {
    // If this is an upgrade and the reader's lease has run out, `check` cancels this request,
    // through the lease's `onEnd` callback.
    this.#request.upgraded?.check();
    if (this.#isOver) return;
    if (!isFresh(this.target.lease, confirmedAt)) return this.ask();
    const safeAt = this.#safeAt;
    if (safeAt > now()) {
      if (this.isTry) return this.fail(REFUSED);
      // Keep the grant meanwhile, so that a client which cannot tell that the server has restarted
      // waits behind us.
      return this.sleepUntil(Math.min(safeAt + 1, renewalTime(this.target.lease, confirmedAt)));
    }
    this.#claim.fence = Number(fence);
    this.call.resolve(() => {
      this.#stop();
      return this.#request.guard(new Lease(this.#claim, confirmedAt));
    });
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
    if (this.#request.upgraded) this.#request.upgraded.onEnd = undefined;
    this.leaveLine();
  }
}
