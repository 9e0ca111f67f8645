import { now, pause } from '@asyncex/core/shared';

// These are captured at import, so that fake timers which are installed later do not affect them.
const { Date, process } = globalThis;

let isClockShared: boolean | undefined;

/**
 * On Node, `process.uptime()` is the same clock on every thread. Bun, Deno and Electron do not
 * promise that.
 */
function isPlainNode(): boolean {
  const { node, bun, deno, electron } = process?.versions ?? {};
  return node !== undefined && !(bun ?? deno ?? electron);
}

/** Returns milliseconds on a clock that all threads share, truncated to 32 bits. */
export function wallClock(): number {
  isClockShared ??= isPlainNode();
  return (isClockShared ? now() : Date.now()) | 0;
}

/**
 * Sleeps on `words[index]` with `Atomics.waitAsync`, and returns `undefined` if that word already
 * differs from `value`. On a runtime without `Atomics.waitAsync`, it only pauses briefly.
 */
export function sleepAsync(
  words: Int32Array,
  index: number,
  value: number,
  ms: number,
): Promise<unknown> | undefined {
  if (!Atomics.waitAsync) return pause(2);
  const sleep = Atomics.waitAsync(words, index, value, ms);
  return sleep.async ? sleep.value : undefined;
}
