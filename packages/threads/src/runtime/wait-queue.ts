// Joins a primitive's rule to a line. This thread's async waiters stand in an ordinary queue, and
// the first of them sits in the line for all. A blocking call has a seat of its own.

import { InvalidStateError, type Waiter, type WaitOptions } from '@asyncex/core';
import {
  badArgument,
  checkOptions,
  observer,
  type Claimant,
  type Primitive,
  type Queue,
  timedOut,
} from '@asyncex/core/internal';
import { now } from '@asyncex/core/shared';
import { asyncSeat, type SharedWaitList } from '../memory/wait-list.js';
import type { SharedState } from './attachment.js';
import { sleepAsync } from './clock.js';
import { HEARTBEAT_MS, type AsyncSide } from './heartbeat.js';
import type { Thread } from './thread.js';

/** How long a blocking call keeps trying before it sleeps: about what waking it would cost. */
const SPIN_MS = 0.016;
/** How long a waiter lets running threads overtake it. */
const PATIENCE_MS = 1;

/** What every blocking method accepts. */
export interface SyncWaitOptions {
  /** The most ms to spend blocked. 0 means now or not at all. */
  timeout?: number | undefined;
}

/** A shared primitive's half of a wait queue. Only `grant` may throw. */
export interface SharedRule<Request, Result> extends Claimant<Request> {
  /** Takes what `request` asks for, in one atomic step, if it is there. */
  take(request: Request): boolean;
  /** Follows a successful `take` at once, and returns the wait's result. Throwing rejects the wait. */
  grant(request: Request): Result;
  /**
   * Whether some request might be granted now. With it, waiters take turns: one is woken at a time,
   * and an overdue one is not overtaken. Without it, they do not compete and all are woken.
   */
  isOpen?(): boolean;
  /** Called once `request` waits in `seat`. A blocking call has no `waiter`. */
  onWait?(request: Request, seat: number, waiter?: Waiter): void;
  /** Called once a waiter has left without its grant. */
  onLeave?(request: Request): void;
  /** Whether `request` is exempt from `maxWaiters` and `cancelWaiters`. */
  isPinned?(request: Request): boolean;
  /** Whether this thread's own guards stand in the way, so that blocking could never end. */
  isBlockedBySelf?(request: Request): boolean;
}

/** The waiters of a shared primitive, async and blocking, on every thread. */
export class SharedWaitQueue<Request, Result> implements AsyncSide {
  readonly #list: SharedWaitList;
  readonly #rule: SharedRule<Request, Result>;
  readonly #memory: SharedState;
  readonly #owner: Primitive;
  readonly #thread: Thread;
  readonly #local: Queue<Primitive, Request, Result>;
  readonly #seat: number;
  readonly #takesTurns: boolean;
  readonly #mayBlock: boolean;
  /** When the async seat joined the line, or -1 while it is out. */
  #joinedAt = -1;
  /** Whether the async seat has said that it is overdue, and so has a lease to renew. */
  #hasLease = false;
  /** Whether it keeps the thread alive. That outlasts the seat, which is left at each grant. */
  #isKeepingAlive = false;
  /** From a blocking call until the event loop runs again. Async waiters get nothing meanwhile. */
  #isAway = false;
  /** Whether a native async wait is pending. There is never more than one. */
  #isListening = false;
  /** How many outcomes `#holdBack` has yet to pass on. */
  #heldBackCount = 0;

  /** @internal */
  constructor(
    rule: SharedRule<Request, Result>,
    memory: SharedState,
    list: SharedWaitList,
    owner: Primitive,
    thread: Thread,
  ) {
    this.#list = list;
    this.#rule = rule;
    this.#memory = memory;
    this.#owner = owner;
    this.#thread = thread;
    this.#seat = asyncSeat(memory.slot);
    this.#takesTurns = rule.isOpen !== undefined;
    this.#mayBlock = thread.mayBlock;
    this.#local = owner.queueBy({
      // Between threads, asking and taking must be one step. The queue grants whenever this says yes.
      canGrant: (_, request) => this.#takeOrListen(request),
      grant: (_, request) => {
        // The thread's next waiter goes to the end of the line, so threads take turns.
        if (this.#isKeepingAlive) this.#leaveList();
        return rule.grant(request);
      },
      onWait: (_, request, waiter) => {
        if (this.#joinedAt < 0) this.#joinList();
        rule.onWait?.(request, this.#seat, waiter);
        this.#local.serve();
      },
      onLeave: (_, request) => {
        if (!this.#local.head) this.#leaveList();
        rule.onLeave?.(request);
      },
      isPinned: (_, request) => rule.isPinned?.(request) ?? false,
      claim: (_, request) => rule.claim?.(request),
    });
  }

  /** Waits until the rule lets `request` through. A cancelled wait rejects and takes nothing. */
  wait(request: Request, options?: WaitOptions): Promise<Result> {
    try {
      this.#catchUp();
    } catch (error) {
      return Promise.reject(error);
    }
    return this.#owner.waitBy(this.#local.rule, request, options);
  }

  /**
   * The same as `wait`, for a result that holds nobody up. Another thread can keep a loop of these
   * supplied for ever, so now and then the outcome is held back until the event loop has had a turn.
   */
  waitPaced(request: Request, options?: WaitOptions): Promise<Result> {
    if (this.#memory.slotsUsed === 1) return this.wait(request, options);
    const outcome = this.wait(request, options);
    const turn = this.#thread.loop.turnIfDue();
    // Behind one that is held back, it takes the same way round, so that they resume in order.
    return turn || this.#heldBackCount > 0 ? this.#holdBack(outcome, turn) : outcome;
  }

  /** Grants `request` if that takes no waiting, and passes no overdue waiter or local one that can run. */
  tryWait(request: Request): Result | undefined {
    this.#catchUp();
    if (!this.#isAway) return this.#owner.tryBy(this.#local.rule, request);
    // Waiters that have stepped aside cannot take it, and the caller may never let them run.
    return this.#take(request, this.#seat + 1, false) ? this.#grantAhead(request) : undefined;
  }

  /** Blocks until the rule lets `request` through. A call that times out throws and takes nothing. */
  waitSync(request: Request, options?: SyncWaitOptions): Result {
    const isPlain = options === undefined && this.#mayBlock && !this.#memory.isClosed;
    const timeout = isPlain ? this.#local.context.timeout : this.checkBlocking(options);
    if (!this.#take(request, this.#seat + 1, false)) this.#block(request, timeout);
    return this.#grantAhead(request);
  }

  /** Throws unless this thread may block with `options`, and returns their timeout. */
  checkBlocking(options: SyncWaitOptions | undefined): number {
    this.#memory.checkOpen();
    if (!this.#mayBlock) {
      throw new InvalidStateError(
        `This thread may not block, as a page's main thread may not. Use the async methods of ${this.#local.context.label}`,
      );
    }
    const { signal } = checkOptions<WaitOptions>(options);
    if (signal !== undefined) throw badArgument('signal', signal, 'left out of a blocking call');
    return this.#owner.checkedOptions(options).timeout;
  }

  /** Call after each change in a waiter's favour. This thread's waiters are served inside the call. */
  wake(): void {
    this.#local.serve();
    this.#list.wake(!this.#takesTurns);
  }

  /** Serves this thread's waiters, and wakes no other thread. */
  serve(): void {
    this.#local.serve();
  }

  /** Keeps the place of this thread's async waiters, if they are overdue. */
  renew(time: number): void {
    if (this.#hasLease) this.#list.renew(this.#seat, time);
  }

  /** Rejects one async waiter, as given to `onWait`, if it still waits here. */
  cancel(waiter: Waiter, reason: unknown): void {
    this.#local.cancel(waiter, reason);
  }

  /** Lets others pass this thread's async waiters, which cannot answer while it blocks. */
  stepAside(): void {
    if (this.#joinedAt < 0 || this.#isAway || !this.#isListening) return;
    this.#isAway = true;
    this.#hasLease = false;
    this.#leave(this.#seat, true);
    // So that the event loop, as soon as it runs again, arms the seat.
    this.#list.ring(this.#seat);
  }

  /** Serves those whom another thread's change has let through, before a newcomer is judged by them. */
  #catchUp(): void {
    this.#memory.checkOpen();
    this.#local.serve();
  }

  async #holdBack(outcome: Promise<Result>, turn: Promise<void> | undefined): Promise<Result> {
    this.#heldBackCount++;
    try {
      return await outcome;
    } finally {
      await turn;
      this.#heldBackCount--;
    }
  }

  #take(request: Request, seat: number, hasJoined: boolean): boolean {
    return !(this.#takesTurns && this.#list.mustYield(seat, hasJoined)) && this.#rule.take(request);
  }

  /** Grants what a call has taken for itself, without standing among this thread's async waiters. */
  #grantAhead(request: Request): Result {
    // It has passed them, and may do so again before they can run.
    if (this.#joinedAt >= 0) this.stepAside();
    const result = this.#rule.grant(request);
    observer()?.granted(this.#local.context, this.#rule, request, result);
    return result;
  }

  #leave(seat: number, isAway: boolean = false): void {
    this.#list.leave(seat, isAway);
    // It may have been woken in place of those behind it, or have held them back.
    if (this.#rule.isOpen?.()) this.#list.wake(false);
  }

  #takeOrListen(request: Request): boolean {
    if (this.#isAway) return false;
    if (this.#take(request, this.#seat, this.#joinedAt >= 0)) return true;
    // A newcomer, which comes back through `onWait` if it may wait.
    if (!this.#local.head) return false;
    if (this.#joinedAt < 0) this.#joinList();
    for (;;) {
      const isOverdue = (this.#hasLease = this.#isOverdue(now() - this.#joinedAt));
      const futexValue = this.#list.arm(this.#seat, isOverdue);
      if (this.#take(request, this.#seat, true)) return true;
      if (this.#isListening || this.#listen(futexValue, isOverdue)) return false;
    }
  }

  #listen(futexValue: number, isOverdue: boolean): boolean {
    const index = this.#list.bellOf(this.#seat);
    // Beyond that, the thread's one heartbeat looks after it.
    const sleep = sleepAsync(this.#memory.words, index, futexValue, this.#patienceLeft(isOverdue));
    void sleep?.then(() => {
      this.#isListening = this.#isAway = false;
      this.#local.serve();
    });
    return (this.#isListening = sleep !== undefined);
  }

  #joinList(): void {
    this.#isKeepingAlive = true;
    this.#thread.heartbeat.add(this);
    this.#joinedAt = now();
    this.#list.join(this.#seat);
  }

  #leaveList(): void {
    if (!this.#local.head) {
      this.#isKeepingAlive = false;
      this.#thread.heartbeat.remove(this);
    }
    if (this.#joinedAt < 0) return;
    this.#joinedAt = -1;
    this.#isAway = this.#hasLease = false;
    this.#leave(this.#seat);
    // A native async wait cannot be withdrawn, but it has a futex word to itself, so it can be ended.
    if (this.#isListening) this.#list.ring(this.#seat);
  }

  #block(request: Request, timeout: number): void {
    const { label } = this.#local.context;
    if (this.#rule.isBlockedBySelf?.(request)) {
      throw new InvalidStateError(`Blocking on ${label} would deadlock: this thread holds it`);
    }
    if (timeout === 0) throw timedOut(label, 0);
    const start = now();
    if (this.#takesTurns && this.#spin(request, start)) return;
    const seat = this.#seat + 1;
    let isTaken = false;
    this.#thread.heartbeat.stepAside();
    this.#list.join(seat);
    try {
      this.#rule.onWait?.(request, seat);
      isTaken = this.#sleepUntilTaken(request, start, timeout);
    } finally {
      this.#leave(seat);
      if (!isTaken) this.#rule.onLeave?.(request);
    }
    if (!isTaken) throw timedOut(label, timeout);
  }

  #spin(request: Request, start: number): boolean {
    // Ever longer pauses leave the holder's cache line alone.
    for (let until = SPIN_MS / 16; ; until *= 2) {
      let spent;
      while ((spent = now() - start) < until);
      if (this.#take(request, this.#seat + 1, false)) return true;
      if (spent >= SPIN_MS) return false;
    }
  }

  #sleepUntilTaken(request: Request, start: number, timeout: number): boolean {
    const seat = this.#seat + 1;
    do {
      const waited = now() - start;
      const isOverdue = this.#isOverdue(waited);
      const futexValue = this.#list.arm(seat, isOverdue);
      if (this.#take(request, seat, true)) return true;
      if (waited >= timeout) return false;
      const nap = Math.min(this.#patienceLeft(isOverdue), HEARTBEAT_MS, timeout - waited);
      Atomics.wait(this.#memory.words, this.#list.bellOf(seat), futexValue, nap);
    } while (!this.#take(request, seat, true));
    return true;
  }

  #isOverdue(waited: number): boolean {
    return this.#takesTurns && waited >= PATIENCE_MS;
  }

  /** How long it may sleep before it has to say that it is overdue. */
  #patienceLeft(isOverdue: boolean): number {
    return this.#takesTurns && !isOverdue ? PATIENCE_MS : Infinity;
  }
}
