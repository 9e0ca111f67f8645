import { InvalidStateError, type PrimitiveOptions, type WaitOptions } from '@asyncex/core';
import {
  badArgument,
  checkType,
  checkWaitOptions,
  LEND,
  Primitive,
  throwIfAborted,
  timedOut,
  Watch,
} from '@asyncex/core/internal';
import type { AsyncLock } from '@asyncex/lock';
import { ConditionWait } from './condition-wait.js';

/** Lets the holder of a lock give it up until another task says that something has changed. */
export class AsyncConditionVariable extends Primitive {
  readonly #lock: AsyncLock;
  #isNotifyingOne = false;

  readonly #waiters = this.addQueue<ConditionWait, void>({
    canGrant: () => false,
    onWait: (wait, waiter) => wait.lend(waiter),
    grant: (wait) => wait.retake(this.#isNotifyingOne),
    onLeave: (wait) => wait.retake(false),
  });

  /** Makes a condition of `lock`. One lock can have many. */
  constructor(lock: AsyncLock, options?: PrimitiveOptions) {
    super('AsyncConditionVariable', options);
    if (!lock?.[LEND]) throw badArgument('lock', lock, 'an AsyncLock');
    this.#lock = lock;
  }

  /**
   * Gives up the lock, waits for a notification and takes the lock again. Only the lock's holder may
   * call it. A cancelled wait takes no notification, and rejects once it holds the lock again.
   */
  wait(options?: WaitOptions): Promise<void> {
    try {
      const checked = checkWaitOptions(options, !!this.group.order);
      return this.#newWait(checked).run(checked, () => true);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Waits until `predicate` is true, checking it now and after each notification, under the lock.
   * `timeout` spans the whole call. A cancelled wait rejects once it holds the lock again.
   */
  async waitUntil(predicate: () => unknown, options?: WaitOptions): Promise<void> {
    checkType('predicate', predicate, 'function');
    const checked = checkWaitOptions(options, !!this.group.order);
    const wait = this.#newWait(checked);
    throwIfAborted(checked);
    if (isMet(predicate)) return;
    const { timeout } = checked;
    if (timeout === 0 || timeout === Infinity) return wait.run(checked, () => isMet(predicate));
    // The queue keeps the caller's own signal: one derived from it would abort a moment too late.
    const timer = new Watch(undefined, timeout, () =>
      wait.expire(timedOut(this.group.label, timeout)),
    );
    try {
      await wait.run({ ...checked, timeout: Infinity }, () => isMet(predicate));
    } finally {
      timer.stop();
    }
  }

  /** Wakes one waiter. With none, the notification is lost. The lock need not be held. */
  notify(): void {
    this.#isNotifyingOne = true;
    this.#waiters.wake(1);
  }

  /** Wakes every current waiter. The lock need not be held. */
  notifyAll(): void {
    this.#isNotifyingOne = false;
    this.#waiters.wake();
  }

  /** @internal */
  protected state(): object {
    return { isLocked: this.#lock.isLocked };
  }

  #newWait({ priority }: WaitOptions): ConditionWait {
    const lock = this.#lock[LEND]();
    // A hold with an open loan belongs to a wait that has yet to resume, so not to this caller.
    if (!this.#lock.isLocked || lock.loans.has(lock.ticket)) {
      throw new InvalidStateError(`Hold the lock before waiting on ${this.group.label}`);
    }
    return new ConditionWait(lock, this.#waiters, () => this.notify(), priority);
  }
}

function isMet(predicate: () => unknown): boolean {
  const result = predicate();
  // Every promise is truthy, so an async predicate would end the wait whatever it found.
  if (result instanceof Promise) throw badArgument('predicate()', result, 'synchronous');
  return Boolean(result);
}
