// A webpack bundle in a realm like React Native's: timers and `abort-controller`, whose signals have
// no `reason`, but no `DOMException` and no `Symbol.dispose`.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { createContext, runInContext } from 'node:vm';
import { AbortController } from 'abort-controller';
import webpack from 'webpack';
import { mainJob } from './common/job.cjs';

const stats = await promisify(webpack)({
  mode: 'production',
  entry: { app: './app.ts', polyfill: './common/polyfill.ts' },
  output: { library: { name: '[name]', type: 'var' } },
  resolve: { extensions: ['.ts', '.js'] },
  module: { rules: [{ test: /\.ts$/, loader: 'ts-loader' }] },
});
assert.ok(!stats.hasErrors() && !stats.hasWarnings(), stats.toString());

// Where the engine has these two symbols they cannot be deleted, so `Symbol` is replaced.
const WITHOUT_DISPOSE = `{
  const native = Symbol;
  Symbol = (description) => native(description);
  for (const key of Object.getOwnPropertyNames(native)) {
    if (!/dispose/i.test(key)) Reflect.set(Symbol, key, native[key]);
  }
}`;

function load(...bundles) {
  const realm = createContext({ AbortController, setTimeout, clearTimeout, queueMicrotask });
  runInContext(WITHOUT_DISPOSE, realm);
  assert.ok(runInContext('!globalThis.DOMException && !Symbol.dispose', realm));
  for (const name of bundles) runInContext(readFileSync(`dist/${name}.js`, 'utf8'), realm);
  return realm.app;
}

const { asyncex, typedJob } = load('app');
const ABORT_ERROR = { name: 'AbortError' };

function heldLock() {
  const lock = new asyncex.AsyncLock();
  lock.tryLock();
  return lock;
}

test('the main job runs', () => mainJob(asyncex));

test('a wait times out', () =>
  assert.rejects(heldLock().lock({ timeout: 1 }), { name: 'TimeoutError' }));

test('`cancelWaiters` rejects with an AbortError', async () => {
  const lock = heldLock();
  const waiting = lock.lock();
  assert.equal(lock.cancelWaiters(), 1);
  await assert.rejects(waiting, ABORT_ERROR);
});

test('a signal with no reason gives an AbortError, during a wait or before it', async () => {
  const controller = new AbortController();
  const { signal } = controller;
  const waiting = heldLock().lock({ signal });
  controller.abort();
  assert.equal(signal.reason, undefined);
  await assert.rejects(waiting, ABORT_ERROR);
  await assert.rejects(new asyncex.AsyncLock().lock({ signal }), ABORT_ERROR);
});

test('an aborted producer’s error reaches the consumer', async () => {
  const controller = new AbortController();
  const queue = new asyncex.AsyncProducerConsumerQueue({ maxCount: 1, items: [1] });
  const producing = queue.enqueue(2, { signal: controller.signal });
  controller.abort();
  await producing.catch((error) => queue.completeAdding(error));
  const items = [];
  await assert.rejects(async () => {
    for await (const item of queue) items.push(item);
  }, ABORT_ERROR);
  assert.deepEqual(items, [1]);
});

test('the helpers abort the calls that they no longer need', async () => {
  const signals = [];
  const call = (isWanted, signal) => {
    if (isWanted) return 'wanted';
    signals.push(signal);
    return new Promise((resolve) => signal.addEventListener('abort', resolve));
  };
  const fns = [false, true].map((isWanted) => (signal) => call(isWanted, signal));
  assert.equal((await asyncex.firstMatch(fns, Boolean)).value, 'wanted');
  const results = asyncex.mapConcurrent([false, true], call, { concurrency: 2, ordered: false });
  assert.equal((await results.next()).value, 'wanted');
  await results.return();
  assert.deepEqual(
    signals.map(({ aborted }) => aborted),
    [true, true],
  );
});

test('`using` needs the polyfill, which may come before the library or after it', async () => {
  await assert.rejects(typedJob(), /Symbol.dispose is not defined/);
  await load('polyfill', 'app').typedJob();
  await load('app', 'polyfill').typedJob();
});
