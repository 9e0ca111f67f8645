import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { inspect, promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { onTestFinished } from 'vitest';
import { unwatched } from '../../support/unwatched.js';

/**
 * Starts a worker that has opened each primitive in `shared`. Its `run` calls a
 * function there, which can use nothing from around it; the first argument keeps state between calls.
 */
export function startThread(shared, { isWatched = true } = {}) {
  const entries = Object.entries<any>(shared);
  const workerData = Object.fromEntries(entries.map(([name, it]) => [name, it.handle ?? it]));
  const start = () => new Worker(new URL('worker.js', import.meta.url), { workerData });
  const worker = isWatched ? start() : unwatched(start);
  const calls = [];
  worker.on('message', ({ id, value, error, code }) =>
    error ? calls[id].reject(Object.assign(error, { code })) : calls[id].resolve(value),
  );
  worker.on('error', (error) => calls.forEach(({ reject }) => reject(error)));
  onTestFinished(async () => void (await worker.terminate()));
  return {
    worker,
    id: worker.threadId,
    terminate: () => worker.terminate(),
    run: (fn, ...args) =>
      new Promise<any>((resolve, reject) => {
        worker.postMessage({ id: calls.push({ resolve, reject }) - 1, source: String(fn), args });
      }),
  };
}

const built = createRequire(import.meta.url).resolve('@asyncex/threads');

/**
 * Starts a worker whose whole program is `body`, with each of `shared` opened under its name. Unless
 * `isWatched` is set, no watcher does the work that the worker should do itself as it ends.
 */
export function startProgram(shared, body, { isWatched = false, ...options } = {}) {
  const entries = Object.entries<any>(shared);
  const workerData = Object.fromEntries(entries.map(([name, it]) => [name, it.handle ?? it]));
  const opening = entries.map(
    ([name, { handle }]) =>
      `const ${name} = ${handle ? `threads.${handle.kind}.from` : ''}(workerData.${name});`,
  );
  const source = `const { parentPort, workerData } = require('node:worker_threads');
    const threads = require(${JSON.stringify(built)}); ${opening.join('')} ${body}`;
  const start = () => new Worker(source, { eval: true, workerData, ...options });
  const worker = isWatched ? start() : unwatched(start);
  const errors = [];
  worker.on('error', (error) => errors.push(error.message));
  onTestFinished(async () => void (await worker.terminate()));
  const exited = new Promise((resolve) => worker.on('exit', (code) => resolve({ code, errors })));
  return { worker, exited };
}

/** A statement by which such a program tells a blocked test that it has got this far. */
export const MARK = 'Atomics.store(flag, 0, 1); Atomics.notify(flag, 0);';

/** Runs one of the programs in this directory, which must end by itself. */
export function runProgram(name, ...args) {
  const file = fileURLToPath(new URL(name, import.meta.url));
  return promisify(execFile)(process.execPath, ['--expose-gc', file, ...args], { timeout: 50_000 });
}

/** The state that `util.inspect` shows. */
export function stateOf(primitive) {
  let state;
  primitive[inspect.custom](0, {}, (value) => (state = value));
  return state;
}

/** Polls, because another thread gives no sign when it starts to wait. */
export async function until(condition) {
  while (!condition()) await sleep(1);
}

/** Resolves once `thread` stands in the line of `primitive`. */
export const untilWaiting = (primitive, thread) =>
  until(() => stateOf(primitive).waitingThreads.includes(thread.id));

export const sharedWords = (count) => new Int32Array(new SharedArrayBuffer(4 * count));
