import type { WaitOptions } from '@asyncex/core';
import { checkOptions, checkType, checkWaitOptions, Primitive } from '@asyncex/core/internal';
import type { Rule } from '@asyncex/core/internal';
import { checkPromise } from './checks.js';

/** The options of {@link waitFor}. */
export interface WaitForOptions extends Omit<WaitOptions, 'priority'> {
  /**
   * A description of what you are waiting for, which appears in the message of a `TimeoutError`.
   */
  name?: string | undefined;
}

/**
 * The callers that are waiting for one promise. Each caller's `name` option is passed to the
 * callbacks in `rule`, so that it can be added to an error message.
 */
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

/**
 * All waits for one promise share one `then` callback. A callback cannot be removed from a promise,
 * so if each wait added its own, the callbacks would pile up as the waits timed out.
 */
const waitersByPromise = /* @__PURE__ */ new WeakMap<Promise<unknown>, PromiseWaiters>();

function waitersOf(promise: Promise<unknown>): PromiseWaiters {
  let waiters = waitersByPromise.get(promise);
  if (!waiters) waitersByPromise.set(promise, (waiters = new PromiseWaiters(promise)));
  return waiters;
}

/**
 * Waits for `promise`, with a signal or a timeout. Cancelling rejects only this wait. The work
 * behind the promise continues, and if it fails later, that does not cause an unhandled rejection.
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
  // With these options the call must not wait, but it should succeed if the promise has already
  // settled. Finding out whether the promise has settled takes one microtask.
  if (checked.timeout === 0 || (checked.tryFirst && checked.signal?.aborted)) await undefined;
  return (await waiters.waitBy(PromiseWaiters.rule, name, checked)) as Awaited<T>;
}
