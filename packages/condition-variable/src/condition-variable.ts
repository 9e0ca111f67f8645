import { InvalidStateError, type PrimitiveOptions, type WaitOptions } from '@asyncex/core';
import {
  badArgument,
  checkType,
  checkWaitOptions,
  LEND,
  Primitive,
  throwIfAborted,
  WaitScope,
  type Lender,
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
      const wait = new ConditionWait(this.#heldLock(), this.#waiters, checked.priority);
      return wait.run(checked, () => this.notify());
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
    this.#heldLock();
    throwIfAborted(checked);
    if (isMet(predicate)) return;
    const scope = checked.timeout < Infinity ? new WaitScope(this.group.label, checked) : undefined;
    try {
      do await this.wait({ signal: (scope ?? checked).signal, priority: checked.priority });
      while (!isMet(predicate));
    } finally {
      scope?.close();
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

  #heldLock(): Lender {
    const lock = this.#lock[LEND]();
    // A hold with an open loan belongs to a wait that has yet to resume, so not to this caller.
    if (!this.#lock.isLocked || lock.loans.has(lock.ticket)) {
      throw new InvalidStateError(`Hold the lock before waiting on ${this.group.label}`);
    }
    return lock;
  }
}

function isMet(predicate: () => unknown): boolean {
  const result = predicate();
  // Every promise is truthy, so an async predicate would end the wait whatever it found.
  if (result instanceof Promise) throw badArgument('predicate()', result, 'synchronous');
  return Boolean(result);
}
