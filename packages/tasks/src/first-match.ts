import type { WaitOptions } from '@asyncex/core';
import {
  callAborts,
  checkTask,
  checkType,
  checkWaitOptions,
  Deadline,
  throwIfAborted,
  timedOut,
} from '@asyncex/core/internal';
import { toArray } from './checks.js';

/**
 * Calls all of `fns` at once, and resolves with `{ value }` for the first result that `predicate`
 * accepts. Resolves with `undefined` if the predicate accepts none of the results. Rejects if one
 * of the calls fails before there is a match, or if `firstMatch` is cancelled.
 *
 * In every case, the calls that are still running have their signals aborted, and are not waited
 * for.
 */
export function firstMatch<T>(
  fns: Iterable<(signal: AbortSignal) => T | PromiseLike<T>>,
  predicate: (value: T) => unknown,
  options?: Pick<WaitOptions, 'signal' | 'timeout'>,
): Promise<{ value: T } | undefined> {
  return new Promise((resolve, reject) => {
    const all = toArray('fns', fns);
    for (const fn of all) checkType('each of fns', fn, 'function');
    checkTask('predicate', predicate);
    const { signal, timeout } = checkWaitOptions(options);
    throwIfAborted(signal);
    if (all.length === 0) return resolve(undefined);
    if (timeout === 0) throw timedOut('firstMatch', 0);

    // Each call gets its own controller, so that the winner's signal is not aborted with the
    // others. The winner's result, such as a response, may still be using that signal.
    const running = new Set<AbortController>();
    const deadline = new Deadline();
    let undecidedCount = all.length;
    let hasEnded = false;

    const end = (reason?: unknown): void => {
      hasEnded = true;
      deadline.stop();
      for (const controller of running) callAborts.add(() => controller.abort(reason));
      running.clear();
    };
    const fail = (reason: unknown): void => {
      if (!hasEnded) deadline.reject(reason, resolve, reject);
      end(reason);
    };
    deadline.start('firstMatch', signal, timeout, fail);
    const attempt = async (fn: (typeof all)[number]): Promise<void> => {
      const controller = new AbortController();
      running.add(controller);
      const value = await fn(controller.signal);
      // Await the predicate, because an async predicate returns a promise, which is always truthy.
      const isMatch = !hasEnded && (await predicate(value));
      running.delete(controller);
      if (hasEnded || (!isMatch && --undecidedCount > 0)) return;
      resolve(isMatch ? { value } : undefined);
      end();
    };
    for (const fn of all) if (!hasEnded) attempt(fn).catch(fail);
  });
}
