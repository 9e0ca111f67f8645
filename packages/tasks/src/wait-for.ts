import type { WaitOptions } from '@asyncex/core';
import { checkOptions, checkType, checkWaitOptions, Primitive } from '@asyncex/core/internal';
import type { Rule } from '@asyncex/core/internal';
import { checkPromise } from './checks.js';

/** The options of {@link waitFor}. */
export interface WaitForOptions extends Omit<WaitOptions, 'priority'> {
  /** What is waited for, as the message of a timeout will put it. */
  name?: string | undefined;
}

/** Those who wait for one promise. Each request is the name that its wait gave, if any. */
class PromiseWaiters extends Primitive {
  readonly #promise: Promise<unknown>;
  #hasSettled = false;

  static readonly rule: Rule<PromiseWaiters, string | undefined, unknown> = {
    canGrant: (waiters) => waiters.#hasSettled,
    // Resolving a wait with the settled promise passes on its value or its failure.
    grant: (waiters) => waiters.#promise,
    onRefuse(_, name, error) {
      if (name !== undefined) error.message += ` ${JSON.stringify(name)}`;
    },
  };

  constructor(promise: Promise<unknown>) {
    super('Promise', undefined);
    this.#promise = promise;
    const onSettled = (): void => {
      this.#hasSettled = true;
      this.serveBy(PromiseWaiters.rule);
    };
    promise.then(onSettled, onSettled);
  }

  inspectState(): object {
    return {};
  }
}

/** One `then` per promise. A `then` cannot be withdrawn, so one per wait would pile up. */
const waitersByPromise = /* @__PURE__ */ new WeakMap<Promise<unknown>, PromiseWaiters>();

function waitersOf(promise: Promise<unknown>): PromiseWaiters {
  let waiters = waitersByPromise.get(promise);
  if (!waiters) waitersByPromise.set(promise, (waiters = new PromiseWaiters(promise)));
  return waiters;
}

/**
 * Waits for `promise`. Cancelling rejects this wait alone: the work behind the promise goes on, and
 * its later failure is not an unhandled rejection.
 */
export async function waitFor<T>(
  promise: PromiseLike<T>,
  options?: WaitForOptions,
): Promise<Awaited<T>> {
  checkPromise('promise', promise);
  const checked = checkWaitOptions(options);
  const { name } = checkOptions(options);
  if (name !== undefined) checkType('name', name, 'string');
  const waiters = waitersOf(Promise.resolve(promise));
  // Now or not at all, and a promise that has already settled takes one microtask to say so.
  if (checked.timeout === 0 || (checked.tryFirst && checked.signal?.aborted)) await undefined;
  return (await waiters.waitBy(PromiseWaiters.rule, name, checked)) as Awaited<T>;
}
