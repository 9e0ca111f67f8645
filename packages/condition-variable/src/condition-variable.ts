import type { Lockable, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  badArgument,
  checkPredicate,
  ConditionWait,
  LEND,
  Primitive,
} from '@asyncex/core/internal';
import type { Condition, Rule } from '@asyncex/core/internal';
import type { AsyncLock } from '@asyncex/lock';

/** An `AsyncLock` of any release. */
interface AnyAsyncLock extends Lockable, Pick<AsyncLock, 'isLocked' | 'tryLock'> {
  /** Rules out a lock of another kind. The first release has no tag. */
  readonly [Symbol.toStringTag]?: 'AsyncLock';
}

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

  /** Only a notification, by `wake`, grants a wait. However it ends, it goes on to the lock. */
  static readonly #rule: Rule<AsyncConditionVariable, ConditionWait> = {
    canGrant: () => false,
    onWait: (_, wait, waiter) => wait.lend(waiter),
    grant: (condition, wait) => wait.retake(condition.#isNotifyingOne),
    onLeave: (_, wait) => wait.retake(false),
  };

  /** Makes a condition of `lock`. One lock can have many. */
  constructor(lock: AnyAsyncLock, options?: PrimitiveOptions) {
    super('AsyncConditionVariable', options);
    this.#lock = lock as AsyncLock;
    if (!this.#lock?.[LEND]) throw badArgument('lock', lock, 'an AsyncLock');
  }

  /**
   * Gives up the lock, waits for a notification and takes the lock again. Only the lock's holder may
   * call it. A cancelled wait takes no notification, and rejects once it holds the lock again.
   */
  wait(options?: WaitOptions): Promise<void> {
    return this.#newWait().run(options);
  }

  /**
   * Waits until `predicate` is true, checking it now and after each notification, under the lock.
   * `timeout` spans the whole call. A cancelled wait rejects once it holds the lock again.
   */
  async waitUntil(predicate: () => unknown, options?: WaitOptions): Promise<void> {
    await this.#newWait().run(options, checkPredicate(predicate));
  }

  /** Wakes one waiter. With none, the notification is lost. The lock need not be held. */
  notify(): void {
    this.#isNotifyingOne = true;
    this.queueBy(AsyncConditionVariable.#rule).wake(1);
  }

  /** Wakes every current waiter. The lock need not be held. */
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
