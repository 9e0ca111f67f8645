import { badArgument } from '@asyncex/core/internal';
import { SharedCondition } from './condition.js';
import { LEND_SHARED, type SharedLock } from './lock.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';

/** A `SharedLock`, whichever copy of this package made it. */
type AnySharedLock = Pick<SharedLock, 'handle' | 'lockSync'>;

/**
 * Lets the holder of a shared lock give it up until some thread says that something has changed.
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
  /** Makes a condition of `lock`. One lock can have many. */
  constructor(lock: AnySharedLock, options?: SharedOptions) {
    if (!(LEND_SHARED in Object(lock))) {
      throw badArgument('lock', lock, 'a SharedLock from the same release of asyncex');
    }
    super('SharedConditionVariable', lock as SharedLock, options);
  }

  /** This thread's object for the condition that `handle` stands for. It opens the lock too. */
  static from(handle: SharedHandle<'SharedConditionVariable'>): SharedConditionVariable {
    return SharedConditionVariable.openWithLock(
      'SharedConditionVariable',
      handle,
      (lock, options) => new SharedConditionVariable(lock, options),
    );
  }

  /** Wakes one waiter. With none, the notification is lost. The lock need not be held. */
  notify(): void {
    this.wakeOne();
  }

  /** Wakes every current waiter. The lock need not be held. */
  notifyAll(): void {
    this.wakeAll();
  }

  /** @internal */
  protected ownState(): object {
    return { isLocked: this.mutex.isLocked };
  }
}
