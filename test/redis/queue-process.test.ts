// What `process` does when calls fail, block or are shut down.
import { setTimeout as sleep } from 'node:timers/promises';
import { format } from 'node:util';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { deferred, track } from '../support/async.js';
import { close } from './support/clients.js';
import { collect, counts, filled, range } from './support/queues.js';
import { abortOf, freezeFor } from './support/world.js';

const quietly = { onError() {} };
const fail = () => Promise.reject(new Error('The database is down'));

describe('back-off', () => {
  it.each([1, 8, 64])(
    'keeps an outage from ruining the backlog, with a concurrency of %d',
    async (concurrency) => {
      const { queue } = await filled(range(5000));
      await queue.completeAdding();
      const [arrived, outage] = [new Set(), AbortSignal.timeout(1500)];
      const work = (item) => (outage.aborted ? arrived.add(item) : fail());
      await queue.process(work, { concurrency, ...quietly });
      const { failedCount } = await queue.status();
      expect(failedCount).toBeLessThanOrEqual(50);
      expect(arrived.size).toBe(5000 - failedCount);
    },
  );

  it.each([
    [20, 8],
    [300, 256],
  ])('protects a backlog of %d too, with a concurrency of %d', async (count, concurrency) => {
    // With such short delays, every item could use up its attempts within half a second.
    const { queue } = await filled(range(count), { retryDelay: 100 });
    await queue.completeAdding();
    const outage = AbortSignal.timeout(2000);
    await queue.process(() => outage.aborted || fail(), { concurrency, ...quietly });
    expect((await queue.status()).failedCount).toBeLessThan(count / 2);
  });

  it('is turned off by a `maxBackoff` of 0', async () => {
    const { queue } = await filled(range(300), { retryDelay: 0 });
    await queue.completeAdding();
    await queue.process(fail, { maxBackoff: 0, ...quietly });
    expect(await queue.status()).toMatchObject(counts(0, 0, 300));
  });

  it('pauses for no longer than `maxBackoff`', async () => {
    // With pauses that went on doubling, these 90 calls would take for ever.
    const { queue } = await filled(range(30), { retryDelay: 0 });
    await queue.completeAdding();
    await queue.process(fail, { maxBackoff: 5, ...quietly });
    expect(await queue.status()).toMatchObject(counts(0, 0, 30));
  });

  it.each([
    { concurrency: 1, retryDelay: 0 },
    { concurrency: 8, retryDelay: 0 },
    { concurrency: 8 },
    { concurrency: 64 },
  ])('never builds up among successes, with %j', async ({ concurrency, retryDelay }) => {
    const { queue } = await filled(range(1000), { retryDelay });
    await queue.completeAdding();
    // If successes did not end the back-off, the pauses would soon outlast the test.
    const options = { concurrency, maxBackoff: Infinity, ...quietly };
    await queue.process((item) => item % 10 === 0 && fail(), options);
    expect(await queue.status()).toMatchObject(counts(0, 0, 100));
  });

  it('does not let bad items keep sound ones waiting', async () => {
    const { queue } = await filled(
      range(6).map(() => 'bad'),
      { maxAttempts: Infinity, retryDelay: 0 },
    );
    const [stop, arrived] = [new AbortController(), new Set()];
    let failureCount = 0;
    const work = (item) => (item === 'bad' ? (failureCount++, fail()) : arrived.add(item));
    const run = track(queue.process(work, { concurrency: 8, signal: stop.signal, ...quietly }));
    await expect.poll(() => failureCount).toBeGreaterThan(14);
    await Promise.all(range(100).map((item) => queue.enqueue(item)));
    await expect.poll(() => arrived.size).toBe(100);
    stop.abort();
    await run.settled;
  });

  it('is not started by retries, although they come one after another', async () => {
    const { queue } = await filled(range(400), { retryDelay: 200 });
    await queue.completeAdding();
    // The bad items are slow, so the first round ends with a run of failures too.
    const work = (item) => item % 4 === 0 && sleep(2).then(fail);
    await queue.process(work, { concurrency: 8, maxBackoff: Infinity, ...quietly });
    expect(await queue.status()).toMatchObject(counts(0, 0, 100));
  });

  it('keeps the order of the items, with a concurrency of 1', async () => {
    const { queue } = await filled(['first', 'second'], { maxAttempts: 9, retryDelay: 2 });
    await queue.completeAdding();
    const calls = [];
    await queue.process((item) => calls.push(item) < 9 && fail(), quietly);
    expect(calls.indexOf('second')).toBe(9);
  });

  it('leaves the items to the consumers that work', async () => {
    const { world, queue } = await filled([]);
    const arrived = new Set();
    const work = (item) => sleep(5).then(() => arrived.add(item));
    const runs = [];
    for (const fn of [fail, work, work, work]) {
      runs.push((await world.open()).process(fn, { concurrency: 8, ...quietly }));
    }
    await world.untilInLine('consumers', 4);
    await Promise.all(range(600).map((item) => queue.enqueue(item)));
    await queue.completeAdding();
    await Promise.all(runs);
    expect(arrived.size).toBeGreaterThanOrEqual(588);
  });

  it('ends at a success, even in the middle of a pause', async () => {
    const { queue } = await filled(['slow', ...range(20)], {
      maxAttempts: Infinity,
      retryDelay: 0,
    });
    const [finishSlow, finishRest] = [deferred(), deferred()];
    let [callCount, runningCount, isDown] = [0, 0, true];
    const work = (item) => {
      callCount++;
      if (item === 'slow') return finishSlow.promise;
      return isDown ? fail() : (runningCount++, finishRest.promise);
    };
    const run = queue.process(work, { concurrency: 16, maxBackoff: Infinity, ...quietly });
    await expect.poll(() => callCount).toBeGreaterThan(28);
    isDown = false;
    finishSlow.resolve();
    await expect.poll(() => runningCount).toBe(16);
    finishRest.resolve();
    await queue.completeAdding();
    await run;
  });

  describe('in a pause', () => {
    /** Resolves when a consumer that always fails has just begun a pause of two seconds. */
    async function pausing(options?) {
      const { world, queue } = await filled(['bad']);
      const client = await world.connect();
      const consumer = world.on(client, { maxAttempts: Infinity, retryDelay: 0 });
      const state = { callCount: 0 };
      const work = () => (state.callCount++, fail());
      const run = track(consumer.process(work, { maxBackoff: Infinity, ...quietly, ...options }));
      await expect.poll(() => state.callCount).toBe(14);
      await expect.poll(() => queue.status()).toMatchObject(counts(1));
      return { world, queue, client, consumer, run, state };
    }

    it('stops at an abort, and leaves nothing on the server', async () => {
      const controller = new AbortController();
      const { world, run } = await pausing({ signal: controller.signal });
      controller.abort('stop');
      await run.settled;
      expect(run.reason).toBe('stop');
      expect(await world.kinds()).toEqual(['items', 'meta']);
    });

    it('counts as a waiter, and stops at `cancelWaiters`', async () => {
      const { consumer, run, state } = await pausing();
      expect([consumer.waiterCount, consumer.cancelWaiters('stop')]).toEqual([1, 1]);
      await run.settled;
      expect([run.reason, state.callCount]).toEqual(['stop', 14]);
    });

    it('has no item reserved, and gets the end although the queue is deleted', async () => {
      const { world, queue, run } = await pausing();
      const delivery = await queue.receive({ timeout: 0 });
      await queue.completeAdding(new Error('The import broke'));
      await delivery.ack();
      await queue.delete();
      await run.settled;
      expect(run.reason).toMatchObject({ message: 'The import broke' });
      expect(await world.kinds()).toEqual([]);
    });

    it('rejects when the client is closed', async () => {
      const { client, run } = await pausing();
      await close(client);
      await run.settled;
      expect(run.reason).toMatchObject({ message: expect.stringContaining('closed') });
    });
  });
});

describe('`shouldRetry`', () => {
  it('sets an item aside at once if it gives false', async () => {
    const { queue } = await filled(['invalid', 'flaky', 'unjudged']);
    await queue.completeAdding();
    const asked = [];
    async function shouldRetry(item, attempt) {
      asked.push(`${item} ${attempt}`);
      return { invalid: false, flaky: attempt < 2 }[item];
    }
    await queue.process((item) => Promise.reject(item), { shouldRetry, ...quietly });
    expect(asked.join()).toBe('invalid 1,flaky 1,flaky 2,unjudged 1,unjudged 2,unjudged 3');
    const failed = await collect(queue.failed());
    expect(failed.map(({ error }) => error.message)).toEqual(['invalid', 'flaky', 'unjudged']);
  });

  it.each([1, 8])('does not slow a consumer with a concurrency of %d', async (concurrency) => {
    const { queue } = await filled(range(50));
    await queue.completeAdding();
    const arrived = [];
    // If these failures counted, the pauses would soon outlast the test.
    const options = { concurrency, maxBackoff: Infinity, shouldRetry: () => false, ...quietly };
    await queue.process((item) => (item < 40 ? fail() : arrived.push(item)), options);
    expect(arrived).toEqual(range(50).slice(40));
  });

  it('keeps scattered other failures from adding up to an outage', async () => {
    const { queue } = await filled(range(1000), { maxAttempts: 1 });
    await queue.completeAdding();
    let [runningCount, peak] = [0, 0];
    async function work(item) {
      if (++runningCount > peak && item > 900) peak = runningCount;
      await sleep(2);
      runningCount--;
      throw item;
    }
    await queue.process(work, {
      concurrency: 16,
      shouldRetry: (item) => item % 50 === 0,
      ...quietly,
    });
    expect(peak).toBeGreaterThan(8);
  });

  it('stops `process` if it throws, and the item keeps its other attempts', async () => {
    const { queue } = await filled(['a']);
    const shouldRetry = () => Promise.reject('broken');
    await expect(queue.process(fail, { shouldRetry, ...quietly })).rejects.toBe('broken');
    expect(await queue.receive()).toMatchObject({ value: 'a', attempt: 2 });
  });
});

it('spends no attempt of a job that each deploy interrupts', async () => {
  const { world, queue } = await filled(['long job']);
  for (const _ of range(4)) {
    const [shutdown, started] = [new AbortController(), deferred()];
    const { signal } = shutdown;
    const work = () => (started.resolve(), sleep(600_000, undefined, { signal }));
    const options = { signal, shouldRetry: () => false, ...quietly };
    const run = (await world.open()).process(work, options);
    await started.promise;
    shutdown.abort('SIGTERM');
    await expect(run).rejects.toBe('SIGTERM');
  }
  expect(await queue.receive()).toMatchObject({ value: 'long job', attempt: 1 });
});

describe('calls that block', () => {
  const lease = 1500;

  it.each([
    ['ioredis', 'at once', lease / 5],
    ['redis', 'at once', lease / 5],
    ['redis', 'at once', lease / 2],
    ['ioredis', 'after a timer', lease / 5],
  ])('run once each, with %s, if they block %s for %d ms', async (library, when, ms) => {
    const { world, queue } = await filled(range(8), { lease }, library);
    await queue.completeAdding();
    const [calls, errors] = [[], []];
    async function work(item) {
      if (when === 'after a timer') await sleep(10);
      // The rival, in another process, takes the items as soon as their lease ends.
      if (calls.push(item) === 1) rival.child.send('start');
      freezeFor(ms);
    }
    const rival = world.spawn('rival', {}, 'queue-peer.js');
    await rival.next();
    await queue.process(work, { concurrency: 8, onError: (error) => errors.push(error) });
    expect({ calls, errors, taken: await rival.next() }).toEqual({
      calls: range(8),
      errors: [],
      taken: [],
    });
  });

  it.each(['ioredis', 'redis'])(
    'together after a query run fewer at a time, with %s',
    async (library) => {
      const { world, queue } = await filled(range(16), { lease: 1000 }, library);
      await queue.completeAdding();
      let runningCount = 0;
      const peaks = [];
      async function work() {
        peaks.push(++runningCount);
        await world.admin.ping();
        freezeFor(200);
        runningCount--;
      }
      await queue.process(work, { concurrency: 8, ...quietly });
      expect(peaks.slice(0, 8)).toEqual([1, 2, 3, 4, 5, 6, 7, 8]);
      // Four calls would block for most of the lease.
      expect(Math.max(...peaks.slice(8))).toBeLessThan(4);
    },
  );

  /** Stalls with `count` items in progress, and gives how many items the consumer then takes at once. */
  async function batchAfterStall(count, idleTime) {
    const { queue } = await filled(range(count), { lease: 600 });
    const finish = deferred();
    let [runningCount, hasStalled, batchSize] = [0, false, undefined];
    async function work(item) {
      if (item !== 'waits') {
        await sleep(1);
        if (!hasStalled) freezeFor(450);
        hasStalled = true;
        return sleep(1);
      }
      if (++runningCount === 1) setImmediate(() => (batchSize = runningCount));
      await finish.promise;
    }
    const run = queue.process(work, { concurrency: 4, ...quietly });
    await expect.poll(() => queue.status()).toMatchObject(counts(0));
    await sleep(idleTime);
    await Promise.all(range(4).map(() => queue.enqueue('waits')));
    // A consumer that is busy recovers too.
    await expect.poll(() => runningCount).toBe(4);
    finish.resolve();
    await queue.completeAdding();
    await run;
    return batchSize;
  }

  it('lower nothing if only one item was in progress', async () => {
    expect(await batchAfterStall(1, 0)).toBe(4);
  });

  it('lower the concurrency only for a while, whether the consumer is busy or idle', async () => {
    expect(await batchAfterStall(2, 0)).toBeLessThan(4);
    // The concurrency doubles after each lease, and only time can show that.
    expect(await batchAfterStall(2, 3000)).toBe(4);
  });

  it('let an abort through, and the items that have not started are given back', async () => {
    const { queue } = await filled(range(4));
    const controller = new AbortController();
    const work = () => (setTimeout(() => controller.abort('stop')), freezeFor(60));
    const run = queue.process(work, { concurrency: 4, signal: controller.signal });
    await expect(run).rejects.toBe('stop');
    expect(await queue.status()).toMatchObject(counts(3));
    expect(await queue.receive()).toMatchObject({ value: 1, attempt: 1 });
  });

  it('do not start on an item whose lease has ended meanwhile', async () => {
    const { queue } = await filled(['slow', 'next'], { lease: 400 });
    await queue.completeAdding();
    const calls = [];
    function work(item, signal) {
      calls.push([item, signal.aborted]);
      if (calls.length > 1) return undefined;
      freezeFor(500);
      return abortOf(signal);
    }
    await queue.process(work, { concurrency: 2, ...quietly });
    expect(calls).toContainEqual(['next', false]);
    expect(calls).not.toContainEqual(['next', true]);
  });
});

it('starts the calls of a batch together, if they do not block', async () => {
  const { queue } = await filled(range(8));
  await queue.completeAdding();
  const events = [];
  async function work() {
    events.push('start');
    await Promise.resolve();
    events.push('end');
  }
  await queue.process(work, { concurrency: 8 });
  expect(events.indexOf('end')).toBe(8);
});

it.each([
  [
    new Error('Insert failed', { cause: new Error('Socket closed') }),
    /Insert failed\n +at .*queue-process.*Socket closed/s,
    'Insert failed',
  ],
  [
    { status: 503, body: { reason: '%s' } },
    /status: 503.*reason: '%s'/,
    "{ status: 503, body: { reason: '%s' } }",
  ],
])('prints the whole of %s by default, and goes on', async (thrown, text, message) => {
  const { queue } = await filled(['bad', 'good'], { maxAttempts: 1 });
  await queue.completeAdding();
  const lines = [];
  const print = vi
    .spyOn(console, 'error')
    .mockImplementation((...args) => void lines.push(format(...args)));
  onTestFinished(() => print.mockRestore());
  await queue.process((value) => value === 'bad' && Promise.reject(thrown));
  expect(lines).toEqual([expect.stringMatching(text)]);
  expect(lines[0]).toContain('"jobs"');
  expect(await collect(queue.failed())).toMatchObject([{ value: 'bad', error: { message } }]);
});
