import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isDeepStrictEqual } from 'node:util';
import { buildSync } from 'esbuild';
import { Miniflare } from 'miniflare';

const [bundle] = buildSync({
  entryPoints: ['worker.js'],
  bundle: true,
  format: 'esm',
  write: false,
}).outputFiles;

/** Starts a fresh worker, whose `lock` is the one that requests will use. */
function start(t, { lock, isDurable = false }) {
  const miniflare = new Miniflare({
    name: 'worker',
    modules: [{ type: 'ESModule', path: 'bundle.js', contents: bundle.text }],
    compatibilityDate: '2026-04-01',
    bindings: { IS_DURABLE: isDurable },
    durableObjects: { ROOM: 'Room' },
    serviceBindings: { SELF: 'worker' },
    // Otherwise it downloads sample data.
    cf: false,
  });
  t.after(() => miniflare.dispose());

  async function get(route) {
    const response = await miniflare.dispatchFetch(`http://localhost/${route}/${lock}`);
    return response.ok ? response.json() : response.text();
  }

  // It asks from outside, because I/O of a waiter's own would keep that request alive.
  async function reach(isLocked, waiterCount) {
    let state;
    for (let tries = 0; tries < 500; tries++) {
      state = await get('state');
      if (isDeepStrictEqual(state, { isLocked, waiterCount })) return;
    }
    assert.deepEqual(state, { isLocked, waiterCount });
  }

  /** Queues a request to each route behind a holder, which then releases. Gives their answers. */
  async function contend(...routes) {
    const holder = get('hold');
    await reach(true, 0);
    const answers = [];
    for (const route of routes) await reach(true, answers.push(get(route)));
    await get('release');
    assert.equal(await holder, 'held');
    const answered = await Promise.all(answers);
    await reach(false, 0);
    return answered;
  }

  return { get, reach, contend };
}

test('the main job runs inside one request', async (t) => {
  assert.equal(await start(t, { lock: 'plain' }).get('job'), 'done');
});

test('requests share a lock if each wait has a timeout', async (t) => {
  const { contend } = start(t, { lock: 'plain' });
  assert.deepEqual(await contend('waitWithTimeout', 'waitWithTimeout'), ['granted', 'granted']);
});

test('the constructor’s timeout serves, with a signal and after the response too', async (t) => {
  const { contend } = start(t, { lock: 'timed' });
  const answers = await contend('wait', 'waitWithSignal', 'waitAfterResponse', 'waitWithSignal');
  assert.deepEqual(answers, ['granted', 'granted', 'responded', 'granted']);
});

test('a request leaves by timeout or abort while others wait', async (t) => {
  const { get, reach } = start(t, { lock: 'timed' });
  const holder = get('hold');
  await reach(true, 0);
  const waiter = get('waitWithSignal');
  await reach(true, 1);
  assert.equal(await get('waitBriefly'), 'TimeoutError');
  assert.equal(await get('waitAndAbort'), 'AbortError');
  await get('release');
  assert.deepEqual(await Promise.all([holder, waiter]), ['held', 'granted']);
});

test('one request aborts what another has delayed', async (t) => {
  assert.deepEqual(await start(t, { lock: 'plain' }).get('debounce'), [false, false]);
});

test('the limit: with no timeout the request is ended, and the lock goes to it', async (t) => {
  const { get, reach } = start(t, { lock: 'plain' });
  const holder = get('hold');
  await reach(true, 0);
  assert.match(await get('wait'), /code had hung/);
  await get('release');
  assert.equal(await holder, 'held');
  assert.deepEqual(await get('state'), { isLocked: true, waiterCount: 0 });
});

test('in a Durable Object no wait needs a timeout', async (t) => {
  const { get, contend } = start(t, { lock: 'plain', isDurable: true });
  assert.equal(await get('job'), 'done');
  const answers = await contend('wait', 'waitWithSignal', 'waitWithTimeout');
  assert.deepEqual(answers, ['granted', 'granted', 'granted']);
});
