// Makes callers wait on a shared primitive. The primitive supplies a `SharedRule`, which says when
// a request can succeed. The waiting threads are listed in shared memory (see wait-list.ts).
//
// Each thread has two entries in that shared list, called seats. The thread's async waiters stand
// in an ordinary local queue, and the first seat represents whichever of them is at the front. A
// blocking call uses the second seat.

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

/**
 * How long a blocking call keeps retrying before it sleeps. It is about the cost of waking a
 * sleeping thread.
 */
const SPIN_MS = 0.016;
/**
 * After waiting this long, a waiter counts as overdue, which means that other threads must let it
 * go first.
 */
const PATIENCE_MS = 1;

/** The options that every blocking method accepts. */
export interface SyncWaitOptions {
  /**
   * How long to block, in ms, before throwing a `TimeoutError`. With 0, the call succeeds only if
   * it needs no waiting.
   */
  timeout?: number | undefined;
}

/**
 * Tells a {@link SharedWaitQueue} how to take what a request asks for, such as a lock, and what to
 * return to the caller. Of these methods, only `grant` may throw.
 */
export interface SharedRule<Request, Result> extends Claimant<Request> {
  /**
   * Takes what `request` asks for in one atomic step, if it is available. Returns whether it did.
   */
  take(request: Request): boolean;
  /**
   * Called straight after a successful `take`, and returns the wait's result. Throwing rejects the
   * wait.
   */
  grant(request: Request): Result;
  /**
   * Whether some request might succeed now. Define this method only if the waiters compete, as they
   * do for a lock. Waiters are then woken one at a time, and other threads cannot overtake a waiter
   * that has waited `PATIENCE_MS`. Without this method, all waiters are woken together.
   */
  isOpen?(): boolean;
  /**
   * Called after `request` has started waiting. `seat` is its entry in the shared list of waiting
   * threads. `waiter` is undefined for a blocking call.
   */
  onWait?(request: Request, seat: number, waiter?: Waiter): void;
  /**
   * Called after a waiter has given up, such as on a timeout, without getting what it asked for.
   */
  onLeave?(request: Request): void;
  /** Whether `request` is exempt from `maxWaiters` and `cancelWaiters`. */
  isPinned?(request: Request): boolean;
  /**
   * Whether this thread's own guards prevent `request` from being granted, so that a blocking call
   * would never return.
   */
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
  /** When this thread's async waiters joined the shared wait list, or -1 if they are not in it. */
  #joinedAt = -1;
  /**
   * Whether this thread's async waiters have waited so long that other threads must let them go
   * first. Other threads do that only while this thread keeps showing that it is alive.
   */
  #hasLease = false;
  /**
   * Whether this queue is stopping the thread from exiting. It does so for as long as it has any
   * async waiter, even though the thread leaves and rejoins the shared wait list each time that a
   * waiter succeeds.
   */
  #isKeepingAlive = false;
  /**
   * True while this thread's async waiters let other threads go ahead, which lasts from the start
   * of a blocking call until the event loop runs again. No async wait succeeds during that time.
   */
  #isAway = false;
  /** Whether an `Atomics.waitAsync` is pending. This queue never has more than one. */
  #isListening = false;
  /** How many results of `waitPaced` are being delayed so that the event loop can have a turn. */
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
      // Another thread could take the resource between a check and a grant, so `canGrant` does the
      // taking. That is safe because the queue always calls `grant` after `canGrant` returns true.
      canGrant: (_, request) => this.#takeOrListen(request),
      grant: (_, request) => {
        // Leave the shared list, so that this thread's next waiter rejoins at the back. That makes
        // threads take turns.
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
      operation: rule.operation,
    });
  }

  /** Waits until `request` gets what it asks for. A cancelled wait rejects and takes nothing. */
  wait(request: Request, options?: WaitOptions): Promise<Result> {
    try {
      this.#catchUp();
    } catch (error) {
      return Promise.reject(error);
    }
    return this.#owner.waitBy(this.#local.rule, request, options);
  }

  /**
   * Like `wait`, but sometimes delays the result until the event loop has had a turn. Without the
   * delay, a loop that awaits this method would starve timers and I/O for as long as another thread
   * kept each wait succeeding at once. Do not use this method to acquire a lock, because the lock
   * would be held during the delay.
   */
  waitPaced(request: Request, options?: WaitOptions): Promise<Result> {
    if (this.#memory.slotsUsed === 1) return this.wait(request, options);
    const outcome = this.wait(request, options);
    const turn = this.#thread.loop.turnIfDue();
    // If an earlier result is being delayed for the event loop, delay this result too. Otherwise a
    // later wait would resume before an earlier one.
    return turn || this.#heldBackCount > 0 ? this.#holdBack(outcome, turn) : outcome;
  }

  /**
   * Takes what `request` asks for, if that needs no waiting. The request does not get ahead of a
   * thread that has waited `PATIENCE_MS`, or of an async waiter on this thread that is able to run.
   */
  tryWait(request: Request): Result | undefined {
    this.#catchUp();
    if (!this.#isAway) return this.#owner.tryBy(this.#local.rule, request);
    // This thread has been blocking, so its async waiters cannot run, and may never get to. Go
    // ahead of them.
    return this.#take(request, this.#seat + 1, false) ? this.#grantAhead(request) : undefined;
  }

  /**
   * Blocks until `request` gets what it asks for. A call that times out throws and takes nothing.
   */
  waitSync(request: Request, options?: SyncWaitOptions): Result {
    const isPlain = options === undefined && this.#mayBlock && !this.#memory.isClosed;
    const timeout = isPlain ? this.#local.context.timeout : this.checkBlocking(options);
    if (!this.#take(request, this.#seat + 1, false)) this.#block(request, timeout);
    return this.#grantAhead(request);
  }

  /** Checks that this thread may block and that `options` are valid. Returns the timeout. */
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

  /**
   * Lets this thread's waiters try again at once, and wakes waiters on other threads. Call this
   * after every change that could let a waiter proceed.
   */
  wake(): void {
    this.#local.serve();
    this.#list.wake(!this.#takesTurns);
  }

  /** Lets this thread's waiters try again, and wakes no other thread. */
  serve(): void {
    this.#local.serve();
  }

  /**
   * If other threads are giving way to this thread's async waiters, records that this thread was
   * alive at `time`, so that they keep giving way.
   */
  renew(time: number): void {
    if (this.#hasLease) this.#list.renew(this.#seat, time);
  }

  /**
   * Rejects one async waiter, if it is still waiting. `waiter` is the object that was passed to
   * `SharedRule.onWait`.
   */
  cancel(waiter: Waiter, reason: unknown): void {
    this.#local.cancel(waiter, reason);
  }

  /**
   * Lets other threads go ahead of this thread's async waiters, which cannot respond while this
   * thread blocks.
   */
  stepAside(): void {
    if (this.#joinedAt < 0 || this.#isAway || !this.#isListening) return;
    this.#isAway = true;
    this.#hasLease = false;
    this.#leave(this.#seat, true);
    // End the pending `Atomics.waitAsync`. Its callback then puts the async waiters back in line as
    // soon as the event loop runs.
    this.#list.wakeSeat(this.#seat);
  }

  /**
   * Lets through any of this thread's waiters that a change on another thread has unblocked.
   * Otherwise a new request would be queued or refused because of waiters that could already go.
   */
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

  /**
   * Returns the result for a blocking or `try` call that has taken what it asked for without
   * joining this thread's queue of async waiters.
   */
  #grantAhead(request: Request): Result {
    // This call has gone ahead of this thread's async waiters, and more calls may do so before the
    // event loop lets those waiters run. So stop other threads from waiting for them.
    if (this.#joinedAt >= 0) this.stepAside();
    const result = this.#rule.grant(request);
    observer()?.granted(this.#local.context, this.#rule, request, result);
    return result;
  }

  #leave(seat: number, isAway: boolean = false): void {
    this.#list.leave(seat, isAway);
    // Wake the next waiter in the shared list. The waiter that is leaving may have received a
    // wake-up that it will not use, or other threads may have been giving way to it.
    if (this.#rule.isOpen?.()) this.#list.wake(false);
  }

  #takeOrListen(request: Request): boolean {
    if (this.#isAway) return false;
    if (this.#take(request, this.#seat, this.#joinedAt >= 0)) return true;
    // If the local queue is empty, the request is new and has not been queued yet. If it does get
    // queued, the queue's `onWait` callback causes this method to be called again.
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
    const index = this.#list.futexIndexOf(this.#seat);
    // The sleep has a time limit only if the waiter must wake after `PATIENCE_MS` to tell other
    // threads to let it go first. No other limit is needed, because the thread's heartbeat timer
    // regularly makes the waiter try again.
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
    // A pending `Atomics.waitAsync` cannot be cancelled. But nothing else sleeps on its futex word,
    // so notifying that word ends the sleep and disturbs nobody.
    if (this.#isListening) this.#list.wakeSeat(this.#seat);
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
    // Double the pause between tries, because each try takes the lock's cache line away from the
    // thread that holds the lock.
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
      Atomics.wait(this.#memory.words, this.#list.futexIndexOf(seat), futexValue, nap);
    } while (!this.#take(request, seat, true));
    return true;
  }

  #isOverdue(waited: number): boolean {
    return this.#takesTurns && waited >= PATIENCE_MS;
  }

  /**
   * How long a waiter may sleep before it must wake up and tell other threads to let it go first.
   */
  #patienceLeft(isOverdue: boolean): number {
    return this.#takesTurns && !isOverdue ? PATIENCE_MS : Infinity;
  }
}
