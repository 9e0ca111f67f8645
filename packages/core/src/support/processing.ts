// What `process` and `processBatches` have in common on the in-process queue and on Redis.

import { checkDuration, checkWaitOptions } from '../wait/options.js';
import { checkCount, checkOptions, checkTask, checkType } from './checks.js';

/** The options of `process` that every queue has, after checking. */
export interface CheckedProcessOptions {
  readonly concurrency: number;
  readonly signal: AbortSignal | undefined;
  readonly untilIdle: boolean;
}

/**
 * Checks the arguments of `process` on the queue `label`. `canBlockProducers` says whether that
 * queue's `maxCount` can make a producer wait.
 */
export function checkProcess(
  label: string,
  canBlockProducers: boolean,
  fn: unknown,
  options:
    | {
        concurrency?: number | undefined;
        signal?: AbortSignal | undefined;
        untilIdle?: boolean | undefined;
      }
    | undefined,
): CheckedProcessOptions {
  const { concurrency = 1, signal, untilIdle = false } = checkOptions(options);
  checkTask('fn', fn);
  checkCount('concurrency', concurrency, 1, Infinity);
  checkWaitOptions({ signal });
  checkType('untilIdle', untilIdle, 'boolean');
  if (untilIdle && canBlockProducers) {
    throw new TypeError(
      `untilIdle cannot be used on ${label}, because workers that add items to a full queue would all wait for each other. Leave out its maxCount`,
    );
  }
  return { concurrency, signal, untilIdle };
}

/** Checks the size of a batch and the `linger` option, and returns that option. */
export function checkBatching(
  max: number,
  options: { linger?: number | undefined } | undefined,
): number {
  const { linger = 0 } = checkOptions(options);
  checkCount('max', max, 1, Infinity);
  checkDuration('linger', linger);
  return linger;
}
