// Other threads live in real time, and a blocked thread cannot advance a fake clock. So this reads time
// and sleeps by means that fake timers leave alone, even if they were installed before the import.

// For the runtimes that have nothing better.
const { performance, process, setTimeout } = globalThis;

let clock: (() => number) | undefined;
let unchangingWord: Int32Array | undefined;

/** The first that this runtime really has. Some give 0 for ever in place of one. */
function findClock(): () => number {
  const clocks = [
    (): number => process?.uptime?.() * 1000,
    (): number => globalThis.Event && new Event('').timeStamp,
  ];
  return clocks.find((read) => read() > 0) ?? ((): number => performance.now());
}

/** Milliseconds on a clock that never jumps. Compare them only on this thread. */
export function now(): number {
  return (clock ??= findClock())();
}

/** Resolves from the event loop after `ms`, which is above 0. It may not keep the thread alive. */
export function pause(ms: number): Promise<unknown> {
  if (!Atomics.waitAsync) return new Promise((resolve) => setTimeout(resolve, ms));
  unchangingWord ??= new Int32Array(new SharedArrayBuffer(4));
  return Atomics.waitAsync(unchangingWord, 0, 0, ms).value as Promise<unknown>;
}
