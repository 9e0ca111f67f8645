// A clock and a sleep that fake timers do not affect, even if the fake timers were installed before
// this module was imported. Code that waits for other threads needs real time: the other threads do
// not see a test's fake clock, and a blocked thread cannot advance it.

// These globals are used only on runtimes that have no clock or sleep that fake timers leave alone.
const { performance, process, setTimeout } = globalThis;

let clock: (() => number) | undefined;
let unchangingWord: Int32Array | undefined;

/**
 * Returns the first clock that works on this runtime. A clock that reads 0 is skipped, because some
 * runtimes provide only a stub that always returns 0.
 */
function findClock(): () => number {
  const clocks = [
    (): number => process?.uptime?.() * 1000,
    (): number => globalThis.Event && new Event('').timeStamp,
  ];
  return clocks.find((read) => read() > 0) ?? ((): number => performance.now());
}

/**
 * Returns milliseconds on a clock that never jumps. Readings from different threads can be compared
 * only on Node.
 */
export function now(): number {
  return (clock ??= findClock())();
}

/**
 * Resolves from the event loop after `ms`, which must be above 0. Do not rely on this pause to keep
 * the thread alive.
 */
export function pause(ms: number): Promise<unknown> {
  if (!Atomics.waitAsync) return new Promise((resolve) => setTimeout(resolve, ms));
  unchangingWord ??= new Int32Array(new SharedArrayBuffer(4));
  return Atomics.waitAsync(unchangingWord, 0, 0, ms).value as Promise<unknown>;
}
