import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isDeepStrictEqual } from 'node:util';
import { buildSync } from 'esbuild';
import { Miniflare } from 'miniflare';

const bundleFor = (conditions) =>
  buildSync({
    entryPoints: ['worker.js'],
    bundle: true,
    minify: true,
    format: 'esm',
    write: false,
    conditions,
  }).outputFiles[0].text;

// These are the conditions that Wrangler uses.
const bundle = bundleFor(['workerd', 'worker', 'browser']);

/** Starts a fresh worker, whose `lock` is the one that requests will use. */
function start(t, { lock, isDurable = false }) {
  const miniflare = new Miniflare({
    name: 'worker',
    modules: [{ type: 'ESModule', path: 'bundle.js', contents: bundle }],
    compatibilityDate: '2026-04-01',
    bindings: { IS_DURABLE: isDurable },
    durableObjects: { ROOM: 'Room' },
    serviceBindings: { SELF: 'worker' },
    // Otherwise it downloads sample data.
    cf: false,
  });
  t.after(() => miniflare.dispose());

  async function get(route, argument = lock) {
    const response = await miniflare.dispatchFetch(`http://localhost/${route}/${argument}`);
    return response.ok ? response.json() : response.text();
  }

  // It asks from outside, because I/O of a waiter's own would keep that request alive.
  async function until(route, wanted) {
    let answer;
    for (let tries = 0; tries < 500; tries++) {
      answer = await get(route);
      if (isDeepStrictEqual(answer, wanted)) return;
    }
    assert.deepEqual(answer, wanted);
  }
  const reach = (isLocked, waiterCount) => until('state', { isLocked, waiterCount });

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

  return { get, until, reach, contend };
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

test('requests share a lock with no option', async (t) => {
  const { contend } = start(t, { lock: 'plain' });
  const answers = await contend('wait', 'waitWithSignal', 'waitAfterResponse', 'wait');
  assert.deepEqual(answers, ['granted', 'granted', 'responded', 'granted']);
});

test('a request with more waits than it may have timers can still set a timer', async (t) => {
  assert.equal(await start(t, { lock: 'plain' }).get('manyWaits'), 20_000);
});

for (const [route, answer] of [
  ['transfer', 'transferred'],
  ['transferBriefly', 'TimeoutError'],
]) {
  test(`a wait for two ids outlives the request that freed the first: ${route}`, async (t) => {
    const { get, until } = start(t, { lock: 'plain' });
    for (const id of ['a', 'b']) await get('take', id);
    const transfer = get(route);
    await until('waiters', 1);
    await get('free', 'a');
    if (route === 'transfer') await get('free', 'b');
    assert.equal(await transfer, answer);
  });
}

test('a rate limiter goes on after the request that set its timer has ended', async (t) => {
  const { get } = start(t, { lock: 'plain' });
  const answers = await Promise.all(Array.from({ length: 4 }, () => get('limited')));
  assert.deepEqual(answers, ['ran', 'ran', 'ran', 'ran']);
});

test('so does a batch that lingers', async (t) => {
  const { get, until } = start(t, { lock: 'plain' });
  const batch = get('batch');
  await until('waiters', 1);
  await get('addRow');
  assert.deepEqual(await batch, ['row']);
});

test('requests get a monitor back after the request that woke them has ended', async (t) => {
  const { get, until } = start(t, { lock: 'plain' });
  const waits = Array.from({ length: 3 }, () => get('waitForPulse'));
  await until('waiters', 3);
  await get('pulseAll');
  assert.deepEqual(await Promise.all(waits), ['pulsed', 'pulsed', 'pulsed']);
});

test('a debounced function waits for that of another request', async (t) => {
  const { get, until } = start(t, { lock: 'plain' });
  const slow = get('saveSlowly');
  await until('isSaving', true);
  const next = get('save');
  // This request takes long enough for workerd to end one that looks hung.
  await get('debounce');
  await get('release');
  assert.deepEqual(await Promise.all([slow, next]), [true, true]);
});

test('a bundle for another runtime has none of the code for workerd', () => {
  assert.match(bundle, /setInterval/);
  assert.doesNotMatch(bundleFor(['browser']), /setInterval/);
});

test('in a Durable Object no wait needs a timeout', async (t) => {
  const { get, contend } = start(t, { lock: 'plain', isDurable: true });
  assert.equal(await get('job'), 'done');
  const answers = await contend('wait', 'waitWithSignal', 'waitWithTimeout');
  assert.deepEqual(answers, ['granted', 'granted', 'granted']);
});
