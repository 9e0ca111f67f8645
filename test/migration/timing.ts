// The tests in this directory check the rows of docs/from-other-libraries.md. Each runs one scenario
// on the other library and on asyncex. Importing this file gives every test fake timers.
import { afterEach, beforeEach, describe, vi } from 'vitest';
import { track } from '../support/async.js';

let start;
beforeEach(() => {
  vi.useFakeTimers();
  start = Date.now();
});
afterEach(() => vi.useRealTimers());

export const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
export const sleep = (ms, value?) => new Promise((resolve) => setTimeout(resolve, ms, value));
/** In whole seconds, since Bottleneck takes a few ms for each step. */
export const clock = () => Math.floor((Date.now() - start) / 1000);

/** When each call of `schedule(job, index)` started a job that takes `duration` seconds. */
export async function startTimes(schedule, count, duration = 0) {
  start = Date.now();
  const times = [];
  for (let i = 0; i < count; i++) {
    track(schedule(() => ((times[i] = clock()), sleep(duration * 1000)), i));
  }
  await pass(20_000);
  return times;
}

/** What each of two ways gives, and after how many seconds. */
export async function outcomes(...ways) {
  start = Date.now();
  const all = ways.map((way) =>
    way().then(
      (value) => [value, clock()],
      (error) => [error.errors ?? error.name ?? error, clock()],
    ),
  );
  await pass(20_000);
  return Promise.all(all);
}

/** Calls `action` after `seconds`. */
export const after = (seconds, action) => sleep(seconds * 1000).then(action);

/** A job that takes `seconds`, and returns `'done'`. */
export const jobOf = (seconds) => () => sleep(seconds * 1000, 'done');

/** Runs a test on the other library and on an adapter that gives asyncex the same method names. */
export const onBoth = (theirs, ours) =>
  describe.each([
    { who: 'theirs', make: theirs, isOurs: false },
    { who: 'ours', make: ours, isOurs: true },
  ]);
