import type { WaitOptions } from '@asyncex/core';
import { cancelled, checkOptions, KIND } from '@asyncex/core/internal';
import { SharedCondition } from './condition.js';
import type { SharedGuard } from './guard.js';
import { SharedLock } from './lock.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

/** The key of an internal option, with which `from` passes an existing lock to the constructor. */
const LOCK = /* @__PURE__ */ Symbol();

/**
 * A lock combined with a condition variable, shared between threads. A task enters the monitor by
 * taking the lock, and can then wait until some thread reports a change by calling `pulse`.
 * @example
 * ```ts
 * const monitor = new SharedMonitor();
 * const ready = new Int32Array(new SharedArrayBuffer(4));
 * const waiting = monitor.withLock(() => monitor.waitUntil(() => ready[0] === 1));
 * // On any thread:
 * await monitor.withLock(() => {
 *   ready[0] = 1;
 *   monitor.pulse();
 * });
 * await waiting;
 * ```
 */
export class SharedMonitor extends SharedCondition<'SharedMonitor'> {
  /**
   * Creates a monitor. `maxWaiters` applies separately to tasks that wait to enter and tasks that
   * wait for a pulse.
   */
  constructor(options?: SharedOptions) {
    const { name, maxWaiters, timeout, maxThreads } = checkOptions(options);
    const lockOptions = { name, maxWaiters, timeout, maxThreads, [KIND]: 'SharedMonitor' };
    const lock = (options as { [LOCK]?: SharedLock } | undefined)?.[LOCK];
    super('SharedMonitor', lock ?? new SharedLock(lockOptions), options);
  }

  /**
   * Opens the monitor on this thread, from the `handle` that another thread sent. If it is already
   * open here, this returns the same object.
   */
  static from(handle: SharedHandle<'SharedMonitor'>): SharedMonitor {
    return SharedMonitor.openWithLock(
      'SharedMonitor',
      handle,
      (lock, options) => new SharedMonitor(Object.assign(options, { [LOCK]: lock })),
    );
  }

  /**
   * How many async calls on this thread are waiting to enter the monitor or waiting for a pulse.
   */
  override get waiterCount(): number {
    return this.mutex.waiterCount + super.waiterCount;
  }

  /** Whether any thread is inside the monitor, which means that it holds the lock. */
  get isEntered(): boolean {
    return this.mutex.isLocked;
  }

  /**
   * Waits to enter the monitor. Release the returned guard to leave. A cancelled wait rejects and
   * holds nothing.
   */
  enter(options?: WaitOptions): Promise<SharedGuard> {
    return this.mutex.lock(options);
  }

  /** Like `enter`, but blocks the thread. A call that times out throws and holds nothing. */
  enterSync(options?: SyncWaitOptions): SharedGuard {
    return this.mutex.lockSync(options);
  }

  /**
   * Enters the monitor and returns a guard if nobody is inside, unless another thread has been
   * waiting to enter for more than 1 ms. Otherwise returns `undefined`.
   */
  tryEnter(): SharedGuard | undefined {
    return this.mutex.tryLock();
  }

  /**
   * Enters the monitor, runs `fn`, and leaves when `fn` settles. A cancelled wait never calls `fn`.
   */
  withLock<T>(fn: (guard: SharedGuard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return this.mutex.withLock(fn, options);
  }

  /**
   * Like `withLock`, but blocks the thread, and `fn` must be synchronous. A call that times out
   * never calls `fn`.
   */
  withLockSync<T>(fn: (guard: SharedGuard) => T, options?: SyncWaitOptions): T {
    return this.mutex.withLockSync(fn, options);
  }

  /**
   * Wakes one task that is waiting for a pulse, on any thread. If no task is waiting, this does
   * nothing. You can call it from outside the monitor.
   */
  pulse(): void {
    this.wakeOne();
  }

  /**
   * Wakes every task that is waiting for a pulse, on every thread. You can call it from outside the
   * monitor.
   */
  pulseAll(): void {
    this.wakeAll();
  }

  /**
   * Rejects this thread's pending async waits with `reason`, which is an `AbortError` by default. A
   * task that was waiting for a pulse enters the monitor again before its wait rejects.
   * @returns How many waits were rejected.
   */
  override cancelWaiters(reason?: unknown): number {
    reason ??= cancelled(this.waitContext.label);
    return this.mutex.cancelWaiters(reason) + super.cancelWaiters(reason);
  }

  /**
   * Closes the monitor on this thread, which frees one of its `maxThreads` slots. Throws if this
   * thread is inside the monitor or is waiting for a pulse.
   */
  override close(): void {
    this.mutex.close();
    super.close();
  }

  /** @internal */
  override inspectState(): object {
    const lock = this.mutex.inspectState() as Threads;
    const { waitingThreads } = super.inspectState() as Threads;
    return {
      ...this.ownState(),
      holderThreads: lock.holderThreads,
      waitingThreads: [...new Set([...lock.waitingThreads, ...waitingThreads])],
    };
  }

  /** @internal */
  protected ownState(): object {
    return { isEntered: this.isEntered };
  }
}

type Threads = Record<'holderThreads' | 'waitingThreads', number[]>;
