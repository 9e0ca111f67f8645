import type { PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  badArgument,
  checkPredicate,
  ConditionWait,
  LEND,
  Primitive,
} from '@asyncex/core/internal';
import type { Condition, Rule } from '@asyncex/core/internal';
import type { AsyncLock } from '@asyncex/lock';

/**
 * Lets the holder of a lock give it up until another task says that something has changed.
 * @example
 * ```ts
 * const lock = new AsyncLock();
 * const changed = new AsyncConditionVariable(lock);
 * const jobs: string[] = [];
 * setTimeout(() => jobs.push('resize') && changed.notify());
 * await lock.withLock(() => changed.waitUntil(() => jobs.length > 0));
 * ```
 */
export class AsyncConditionVariable extends Primitive<'AsyncConditionVariable'> {
  readonly #lock: AsyncLock;
  #condition: Condition | undefined;
  #isNotifyingOne = false;

  /**
   * `canGrant` is always false, because a wait succeeds only when `notify` or `notifyAll` wakes it.
   * A wait gives up the lock (`lend`) when it joins the queue. It asks for the lock back (`retake`)
   * when it leaves, whether it was notified or cancelled.
   */
  static readonly #rule: Rule<AsyncConditionVariable, ConditionWait> = {
    canGrant: () => false,
    onWait: (_, wait, waiter) => wait.lend(waiter),
    grant: (condition, wait) => wait.retake(condition.#isNotifyingOne),
    onLeave: (_, wait) => wait.retake(false),
  };

  /** Creates a condition variable for `lock`. One lock can have many condition variables. */
  constructor(lock: AsyncLock, options?: PrimitiveOptions) {
    super('AsyncConditionVariable', options);
    if (!lock?.[LEND]) throw badArgument('lock', lock, 'an AsyncLock from the same release');
    this.#lock = lock;
  }

  /**
   * Gives up the lock, waits for a notification, and takes the lock again. Only the task that holds
   * the lock may call this. A cancelled wait does not use up a notification, and takes the lock
   * again before it rejects.
   */
  wait(options?: WaitOptions): Promise<void> {
    return this.#newWait().run(options);
  }

  /**
   * Waits until `predicate` returns true. The predicate is called at once and then after each
   * notification, always with the lock held. The `timeout` applies to the whole call. A cancelled
   * wait takes the lock again before it rejects.
   */
  async waitUntil(predicate: () => unknown, options?: WaitOptions): Promise<void> {
    await this.#newWait().run(options, checkPredicate(predicate));
  }

  /**
   * Wakes one waiting task. If no task is waiting, this does nothing. You can call it without
   * holding the lock.
   */
  notify(): void {
    this.#isNotifyingOne = true;
    this.queueBy(AsyncConditionVariable.#rule).wake(1);
  }

  /** Wakes every waiting task. You can call it without holding the lock. */
  notifyAll(): void {
    this.#isNotifyingOne = false;
    this.queueBy(AsyncConditionVariable.#rule).wake();
  }

  /** @internal */
  inspectState(): object {
    return { isLocked: this.#lock.isLocked };
  }

  #newWait(): ConditionWait {
    const rule = AsyncConditionVariable.#rule;
    this.#condition ??= {
      context: this.waitContext,
      lender: () => this.#lock[LEND](),
      wait: (wait, options) => this.waitBy(rule, wait, options),
      cancel: (waiter, reason) => this.queueBy(rule).cancel(waiter, reason),
      passOn: () => this.notify(),
    };
    return new ConditionWait(this.#condition);
  }
}
