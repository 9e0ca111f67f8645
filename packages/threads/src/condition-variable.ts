import { badArgument } from '@asyncex/core/internal';
import { SharedCondition } from './condition.js';
import { LEND_SHARED, type SharedLock } from './lock.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';

/**
 * Lets the holder of a `SharedLock` give up the lock and wait until some thread reports a change.
 * @example
 * ```ts
 * const lock = new SharedLock();
 * const changed = new SharedConditionVariable(lock);
 * const waiting = lock.withLock(() => changed.wait());
 * // On any thread:
 * await lock.withLock(() => changed.notify());
 * await waiting;
 * ```
 */
export class SharedConditionVariable extends SharedCondition<'SharedConditionVariable'> {
  /** Creates a condition variable for `lock`. One lock can have many condition variables. */
  constructor(lock: SharedLock, options?: SharedOptions) {
    if (!(LEND_SHARED in Object(lock))) {
      throw badArgument('lock', lock, 'a SharedLock from the same release of asyncex');
    }
    super('SharedConditionVariable', lock, options);
  }

  /**
   * Opens the condition variable and its lock on this thread, from the `handle` that another thread
   * sent. If it is already open here, this returns the same object.
   */
  static from(handle: SharedHandle<'SharedConditionVariable'>): SharedConditionVariable {
    return SharedConditionVariable.openWithLock(
      'SharedConditionVariable',
      handle,
      (lock, options) => new SharedConditionVariable(lock, options),
    );
  }

  /**
   * Wakes one waiter on any thread. If nothing is waiting, this does nothing. You can call it
   * without holding the lock.
   */
  notify(): void {
    this.wakeOne();
  }

  /** Wakes every waiter on every thread. You can call it without holding the lock. */
  notifyAll(): void {
    this.wakeAll();
  }

  /** @internal */
  protected ownState(): object {
    return { isLocked: this.mutex.isLocked };
  }
}
