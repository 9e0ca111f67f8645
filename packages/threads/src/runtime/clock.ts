import { now, pause } from '@asyncex/core/shared';

// Captured at import, so that fake timers which are installed later leave them alone.
const { Date, process } = globalThis;

let isClockShared: boolean | undefined;

/** Node's uptime is one clock for all of its threads. Its imitators make no such promise. */
function isPlainNode(): boolean {
  const { node, bun, deno, electron } = process?.versions ?? {};
  return node !== undefined && !(bun ?? deno ?? electron);
}

/** Milliseconds on a clock that all threads share, cut to 32 bits. */
export function wallClock(): number {
  isClockShared ??= isPlainNode();
  return (isClockShared ? now() : Date.now()) | 0;
}

/** `Atomics.waitAsync`, or a short pause where there is none. `undefined` if the word has changed. */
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
