import type { WaitOptions } from '@asyncex/core';
import {
  abortReason,
  callAborts,
  checkType,
  checkWaitOptions,
  rejectShowingCaller,
  throwIfAborted,
  timedOut,
  Watch,
} from '@asyncex/core/internal';
import { toArray } from './checks.js';

/**
 * Runs all of `fns` at once, and resolves with `{ value }` of the first result that `predicate`
 * accepts, or with `undefined` if it accepts none. The first failure, or cancelling, rejects it.
 * However it ends, the calls still running are aborted and are not waited for.
 */
export function firstMatch<T>(
  fns: Iterable<(signal: AbortSignal) => T | PromiseLike<T>>,
  predicate: (value: T) => unknown,
  options?: Pick<WaitOptions, 'signal' | 'timeout'>,
): Promise<{ value: T } | undefined> {
  return new Promise((resolve, reject) => {
    const all = toArray('fns', fns);
    for (const fn of all) checkType('each of fns', fn, 'function');
    checkType('predicate', predicate, 'function');
    const { signal, timeout } = checkWaitOptions(options);
    throwIfAborted(signal);
    if (all.length === 0) return resolve(undefined);
    if (timeout === 0) throw timedOut('firstMatch', 0);

    // A controller each, because the winner's result, such as a response, may still need its signal.
    const running = new Set<AbortController>();
    let undecidedCount = all.length;
    let hasEnded = false;

    const end = (reason?: unknown): void => {
      hasEnded = true;
      watch.stop();
      for (const controller of running) callAborts.add(() => controller.abort(reason));
      running.clear();
    };
    const fail = (reason: unknown): void => {
      if (!hasEnded) reject(reason);
      end(reason);
    };
    const watch = new Watch(signal, timeout, (isTimeout) => {
      if (!isTimeout) return fail(abortReason(signal!));
      const error = timedOut('firstMatch', timeout);
      rejectShowingCaller(error, resolve, reject);
      end(error);
    });
    const attempt = async (fn: (typeof all)[number]): Promise<void> => {
      const controller = new AbortController();
      running.add(controller);
      const value = await fn(controller.signal);
      // Awaited, or a predicate that is async would accept everything.
      const isMatch = !hasEnded && (await predicate(value));
      running.delete(controller);
      if (hasEnded || (!isMatch && --undecidedCount > 0)) return;
      resolve(isMatch ? { value } : undefined);
      end();
    };
    for (const fn of all) if (!hasEnded) attempt(fn).catch(fail);
  });
}
