import { setImmediate, setTimeout } from 'node:timers/promises';

/** Keeps the process alive until a report has been printed, and for many more checks after that. */
export async function untilReported() {
  const { error } = console;
  let isReported = false;
  console.error = (...args) => {
    isReported = true;
    error(...args);
  };
  while (!isReported) await setTimeout(5);
  await setTimeout(200);
}

export async function collectGarbage() {
  for (let i = 0; i < 3; i++) {
    await setImmediate();
    globalThis.gc();
  }
  await setImmediate();
}
