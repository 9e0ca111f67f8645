import { badArgument } from '@asyncex/core/internal';
import type { SharedHandle, SharedOptions } from '@asyncex/core/shared';
import { SharedCondition } from './condition.js';
import { LEND, SharedLock } from './lock.js';

/** Lets the holder of a shared lock give it up until some thread says that something has changed. */
export class SharedConditionVariable extends SharedCondition<'SharedConditionVariable'> {
  /** Makes a condition of `lock`. One lock can have many. */
  constructor(lock: SharedLock, options?: SharedOptions) {
    if (!lock?.[LEND]) throw badArgument('lock', lock, 'a SharedLock');
    super('SharedConditionVariable', lock, options);
  }

  /** This thread's object for the condition that `handle` stands for. It opens the lock too. */
  static from(handle: SharedHandle<'SharedConditionVariable'>): SharedConditionVariable {
    return SharedConditionVariable.open(
      'SharedConditionVariable',
      handle,
      (options: SharedOptions & { lock: SharedHandle<'SharedLock'> }) =>
        new SharedConditionVariable(SharedLock.from(options.lock), options),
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
