import type { WaitOptions } from '@asyncex/core';
import { cancelled, checkOptions, KIND } from '@asyncex/core/internal';
import { SharedCondition } from './condition.js';
import type { SharedGuard } from './guard.js';
import { SharedLock } from './lock.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

/** The option by which `from` gives the constructor a lock that exists already. */
const LOCK = /* @__PURE__ */ Symbol();

/**
 * A lock between threads, and one condition of it.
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
  /** Makes a monitor. `maxWaiters` limits the waits to enter and the waits for a pulse separately. */
  constructor(options?: SharedOptions) {
    const { name, maxWaiters, timeout, maxThreads } = checkOptions(options);
    const lockOptions = { name, maxWaiters, timeout, maxThreads, [KIND]: 'SharedMonitor' };
    const lock = (options as { [LOCK]?: SharedLock } | undefined)?.[LOCK];
    super('SharedMonitor', lock ?? new SharedLock(lockOptions), options);
  }

  /** This thread's object for the monitor that `handle` stands for. */
  static from(handle: SharedHandle<'SharedMonitor'>): SharedMonitor {
    return SharedMonitor.openWithLock(
      'SharedMonitor',
      handle,
      (lock, options) => new SharedMonitor(Object.assign(options, { [LOCK]: lock })),
    );
  }

  /** How many of this thread's async waits are pending, to enter or for a pulse. */
  override get waiterCount(): number {
    return this.mutex.waiterCount + super.waiterCount;
  }

  /** Whether any thread is inside. */
  get isEntered(): boolean {
    return this.mutex.isLocked;
  }

  /** Waits to enter. A cancelled wait rejects and holds nothing. */
  enter(options?: WaitOptions): Promise<SharedGuard> {
    return this.mutex.lock(options);
  }

  /** Blocks until it has entered. A call that times out throws and holds nothing. */
  enterSync(options?: SyncWaitOptions): SharedGuard {
    return this.mutex.lockSync(options);
  }

  /** Enters if nobody is inside and no waiter is overdue. */
  tryEnter(): SharedGuard | undefined {
    return this.mutex.tryLock();
  }

  /** Runs `fn` inside the monitor and leaves when it settles. A cancelled wait never calls `fn`. */
  withLock<T>(fn: (guard: SharedGuard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return this.mutex.withLock(fn, options);
  }

  /** Blocks to enter, and runs the synchronous `fn` inside. A timeout never calls `fn`. */
  withLockSync<T>(fn: (guard: SharedGuard) => T, options?: SyncWaitOptions): T {
    return this.mutex.withLockSync(fn, options);
  }

  /** Wakes one waiter. With none, the pulse is lost. The caller need not be inside. */
  pulse(): void {
    this.wakeOne();
  }

  /** Wakes every current waiter. The caller need not be inside. */
  pulseAll(): void {
    this.wakeAll();
  }

  /**
   * Rejects this thread's async waiters with `reason`, by default an `AbortError`. One that waits for
   * a pulse is inside again before it rejects.
   * @returns How many waiters it rejected.
   */
  override cancelWaiters(reason?: unknown): number {
    reason ??= cancelled(this.waitContext.label);
    return this.mutex.cancelWaiters(reason) + super.cancelWaiters(reason);
  }

  /** Gives this thread's room back. It throws while this thread is inside, or waits for a pulse. */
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
