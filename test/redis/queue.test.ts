import { getEventListeners } from 'node:events';
import { Readable } from 'node:stream';
import { inspect } from 'node:util';
import {
  InvalidStateError,
  QueueCompletedError,
  RedisProducerConsumerQueue,
  TimeoutError,
  TooManyWaitersError,
} from '@asyncex/redis';
import { mapAll, mapConcurrent } from 'asyncex';
import { describe, expect, it } from 'vitest';
import { deferred, track } from '../support/async.js';
import { collect, counts, createQueueWorld, drain, filled, LONG, range } from './support/queues.js';

const bytesCodec = { encode: (item) => item, decode: (bytes) => bytes };

describe.each(['ioredis', 'redis'])('with %s', (library) => {
  it('passes items in order through a bound, and ends', async () => {
    const world = await createQueueWorld(library);
    const [producer, consumer] = [await world.open({ maxCount: 5 }), await world.open()];
    const received = drain(consumer);
    await Promise.all(range(700).map((item) => producer.enqueue(item)));
    await producer.completeAdding();
    expect(await received).toEqual(range(700));
    expect(await world.kinds()).toEqual(['items', 'meta']);
    expect((await world.admin.hkeys(world.key('meta'))).sort()).toEqual([
      'active',
      'end',
      'maxCount',
      'run',
    ]);
    expect(await world.admin.xinfo('CONSUMERS', world.key('items'), 'asyncex')).toEqual([]);
  });

  it('counts an item against the bound until it is acknowledged', async () => {
    const { world, queue } = await filled(['a'], { maxCount: 1 }, library);
    const delivery = await queue.receive();
    expect(delivery).toMatchObject({ value: 'a', attempt: 1 });
    const next = queue.enqueue('b');
    await world.untilInLine('producers', 1);
    expect(await queue.tryEnqueue('c')).toBe(false);
    expect(await queue.status()).toEqual({ ...counts(0, 1), isAddingCompleted: false });
    await delivery.ack();
    await next;
    expect(await queue.status()).toMatchObject(counts(1));
  });

  it('carries any bytes, copied at the call', async () => {
    const world = await createQueueWorld(library);
    const queue = await world.open({ codec: bytesCodec });
    const items = [new Uint8Array(range(256)), new Uint8Array(), new Uint8Array(2 ** 20).fill(255)];
    const copies = items.map((item) => item.slice());
    const added = Promise.all(copies.map((copy) => queue.enqueue(copy)));
    copies[0].fill(0);
    await added;
    await queue.completeAdding();
    const received = await drain(queue);
    expect(received.map((bytes, i) => Buffer.compare(bytes, items[i]))).toEqual([0, 0, 0]);
    expect(received.map(({ buffer }) => buffer.byteLength)).toEqual([256, 0, 2 ** 20]);
  });

  it('sends the calls of one turn in one command, and none while it waits', async () => {
    const { world, queue } = await filled([0], {}, library);
    const callsOf = async (action) => {
      await expect.poll(world.kinds).not.toContain('receipts');
      const before = await world.scriptCalls();
      await action();
      return (await world.scriptCalls()) - before;
    };
    let deliveries;
    expect(await callsOf(() => Promise.all(range(63).map((n) => queue.enqueue(n))))).toBe(1);
    const receiveAll = async () =>
      (deliveries = await Promise.all(range(64).map(() => queue.receive())));
    expect(await callsOf(receiveAll)).toBe(1);
    expect(await callsOf(() => Promise.all(deliveries.map((each) => each.ack())))).toBe(1);
    const waiting = queue.receive();
    await world.untilInLine('consumers', 1);
    expect(await world.admin.info('clients')).toContain('blocked_clients:0');
    await queue.enqueue('pushed');
    expect((await waiting).value).toBe('pushed');
  });
});

it.each([
  ['ioredis', { protocol: 2 }],
  ['ioredis', { protocol: 3, replyMapping: 'resp3', stringNumbers: true }],
  ['ioredis', { keyPrefix: 'app:', enableAutoPipelining: true }],
  ['ioredis', { enableOfflineQueue: false }],
  ['ioredis 5', {}],
  ['ioredis 5.0', {}],
  ['redis 5', {}],
  ['redis 5.0', {}],
  ['redis', { RESP: 2, disableOfflineQueue: true }],
  ['redis', { RESP: 3, keyPrefix: 'app:', clientSideCache: { maxEntries: 10 } }],
])('%s with %j runs a pipeline', async (library, options: any) => {
  const world = await createQueueWorld(library);
  const client = await world.connect(options);
  const queue = world.on(client, { maxCount: 1, codec: bytesCodec });
  const received = drain(queue);
  for (const byte of [0, 200, 255]) await queue.enqueue(Uint8Array.of(byte));
  await queue.completeAdding();
  expect((await received).map(([byte]) => byte)).toEqual([0, 200, 255]);
  expect(await world.admin.keys(`${options.keyPrefix ?? ''}asyncex:v1:*`)).toHaveLength(2);
  await client.set('text', 'still text');
  expect(await client.get('text')).toBe('still text');
});

describe('waits', () => {
  it('serves producers in order of arrival, and lets no newcomer past', async () => {
    const { world, queue } = await filled(['first'], { maxCount: 1 });
    const added = [];
    for (const item of range(4)) {
      added.push((await world.open({ maxCount: 1 })).enqueue(item));
      await world.untilInLine('producers', item + 1);
    }
    const values = [];
    while (values.length < 4) {
      const delivery = await queue.receive();
      values.push(delivery.value);
      const [, hasOvertaken] = await Promise.all([delivery.ack(), queue.tryEnqueue('late')]);
      expect(hasOvertaken).toBe(false);
    }
    await Promise.all(added);
    expect(values).toEqual(['first', 0, 1, 2]);
  });

  it('serves consumers in order of arrival, and lets no newcomer past', async () => {
    const { world, queue } = await filled([]);
    const waits = [];
    for (const count of [1, 2, 3]) {
      waits.push((await world.open()).receive());
      await world.untilInLine('consumers', count);
    }
    for (const [item, wait] of waits.entries()) {
      const [, late] = await Promise.allSettled([
        queue.enqueue(item),
        queue.receive({ timeout: 0 }),
      ]);
      expect(late).toMatchObject({ reason: expect.any(TimeoutError) });
      expect((await wait).value).toBe(item);
    }
  });

  it('adds nothing for a producer that is cancelled, and lets the next go', async () => {
    const { world, queue } = await filled(['a'], { maxCount: 1 });
    const controller = new AbortController();
    const cancelled = queue.enqueue('never', { signal: controller.signal });
    await world.untilInLine('producers', 1);
    const next = (await world.open({ maxCount: 1 })).enqueue('b');
    await world.untilInLine('producers', 2);
    controller.abort('stop');
    await expect(cancelled).rejects.toBe('stop');
    expect(await world.admin.zcard(world.key('producers'))).toBe(1);
    expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
    await (await queue.receive()).ack();
    await next;
    await queue.completeAdding();
    expect(await drain(queue)).toEqual(['b']);
  });

  it('leaves nothing of a consumer that is cancelled, by the time it rejects', async () => {
    const { world, queue } = await filled([]);
    const error = await (async function fetchWork() {
      return await queue.receive({ timeout: 30 });
    })().catch((error) => error);
    expect(error).toBeInstanceOf(TimeoutError);
    expect(error.stack).toContain('fetchWork');
    expect(error.cause).toBeUndefined();
    expect(await world.kinds()).toEqual([]);
  });

  it('takes `timeout: 0` and `tryFirst` as now or not at all', async () => {
    const { queue } = await filled([], { maxCount: 1 });
    const signal = AbortSignal.abort('stop');
    await expect(queue.enqueue('never', { signal })).rejects.toBe('stop');
    await queue.enqueue('a', { signal, tryFirst: true });
    await expect(queue.enqueue('b', { signal, tryFirst: true })).rejects.toBe('stop');
    await expect(queue.enqueue('b', { timeout: 0 })).rejects.toThrow(/after 0 ms/);
    await expect(queue.receive({ signal })).rejects.toBe('stop');
    expect((await queue.receive({ timeout: 0 })).value).toBe('a');
    await expect(queue.receive({ timeout: 0 })).rejects.toThrow(/after 0 ms/);
  });

  it('applies the constructor’s `timeout` and `maxWaiters`', async () => {
    const { queue } = await filled([], { timeout: 20, maxWaiters: 1 });
    const first = queue.receive();
    await expect(queue.receive()).rejects.toThrow(TooManyWaitersError);
    await expect(first).rejects.toThrow(/after 20 ms/);
  });

  it('has `cancelWaiters` end every kind of wait', async () => {
    const { world, queue } = await filled(['a'], { maxCount: 1 });
    const [started, finish] = [deferred(), deferred()];
    const waits = [queue.process(() => (started.resolve(), finish.promise))].map(track);
    await started.promise;
    waits.push(...[queue.enqueue('b'), queue.receive(), drain(queue)].map(track));
    await world.untilInLine('producers', 1);
    expect(inspect(queue)).toMatch(/RedisProducerConsumerQueue.*jobs/s);
    expect([queue.waiterCount, queue.cancelWaiters('stop'), queue.waiterCount]).toEqual([4, 4, 0]);
    finish.resolve();
    await Promise.all(waits.map(({ settled }) => settled));
    expect(waits.map(({ reason }) => reason)).toEqual(['stop', 'stop', 'stop', 'stop']);
    expect(await queue.status()).toMatchObject(counts(0));
  });
});

describe('the end', () => {
  it('comes only once every item is acknowledged', async () => {
    const { world, queue } = await filled(['a']);
    const delivery = await queue.receive();
    await queue.completeAdding();
    const other = await world.open();
    const again = other.receive();
    await world.untilInLine('consumers', 1);
    await delivery.fail();
    const last = queue.receive().catch((error) => error);
    await (await again).ack();
    expect(await last).toBeInstanceOf(QueueCompletedError);
  });

  it('follows the items that fit, and refuses the rest in every process', async () => {
    const { world, queue } = await filled([], { maxCount: 300 });
    const waits = range(400).map((item) => track(queue.enqueue(item)));
    const completed = queue.completeAdding();
    await expect(queue.enqueue('after')).rejects.toThrow(QueueCompletedError);
    await completed;
    await Promise.all(waits.map(({ settled }) => settled));
    expect(waits.findIndex(({ reason }) => reason instanceof QueueCompletedError)).toBe(300);
    expect(await (await world.open({ maxCount: 300 })).tryEnqueue('after')).toBe(false);
    expect(await drain(queue)).toEqual(range(300));
  });

  it('gives the first error to consumers after the items, and to producers as a cause', async () => {
    const { world, queue } = await filled(['a'], { maxCount: 1 });
    const waiting = (await world.open({ maxCount: 1 })).enqueue('b').catch((error) => error);
    await world.untilInLine('producers', 1);
    await queue.completeAdding(Object.assign(new RangeError('no "disk"\n'), { code: 28 }));
    await queue.completeAdding();
    const like = { name: 'RangeError', message: 'no "disk"\n', code: 28 };
    expect(await waiting).toMatchObject({ name: 'QueueCompletedError', cause: like });
    const delivery = await queue.receive();
    expect(delivery.value).toBe('a');
    await delivery.ack();
    await expect(queue.receive()).rejects.toMatchObject(like);
    await expect(queue.process(() => {})).rejects.toMatchObject(like);
  });

  it.each([
    ['ioredis', undefined],
    ['redis', new Error('two  spaces')],
  ])('reaches a slow consumer on %s although the queue is deleted', async (library, error) => {
    const { world, queue } = await filled([], {}, library);
    const { proxy, client } = await world.connectThroughProxy();
    const slow = track(world.on(client).process(() => {}));
    await world.untilInLine('consumers', 1);
    proxy.links[1].holdReplies();
    await queue.completeAdding(error);
    await queue.delete();
    proxy.links[1].passReplies();
    await slow.settled;
    expect([slow.status, slow.reason?.message]).toEqual([
      error ? 'rejected' : 'granted',
      error?.message,
    ]);
    expect(await world.kinds()).toEqual([]);
  });

  it('is listened for by a consumer that has never had to wait', async () => {
    const { world, queue } = await filled(['a', 'b']);
    await queue.completeAdding();
    const last = await queue.receive();
    const finish = deferred();
    const { proxy, client } = await world.connectThroughProxy();
    const calls = await world.scriptCalls();
    const busy = world.on(client).process(() => finish.promise);
    await world.untilSubscribers(1);
    // It sends one command to take its item, and another once it knows that it has subscribed.
    await expect.poll(world.scriptCalls).toBeGreaterThanOrEqual(calls + 2);
    // The consumer hears that it must wait only after the queue has been deleted.
    await client.ping();
    proxy.links[0].holdReplies();
    finish.resolve();
    await expect.poll(() => world.admin.hget(world.key('meta'), 'active')).toBe('1');
    await last.ack();
    await queue.delete();
    proxy.links[0].passReplies();
    await busy;
    expect(await world.kinds()).toEqual([]);
  });

  it('reaches a consumer that was still subscribing when the queue was deleted', async () => {
    const { world, queue } = await filled(['a']);
    await queue.completeAdding(new Error('The import broke'));
    const last = await queue.receive();
    const { proxy, client } = await world.connectThroughProxy();
    // It subscribes only after this reply, which tells it to wait.
    proxy.links[0].holdReplies();
    const slow = track(world.on(client).process(() => {}));
    await expect.poll(world.kinds).toContain('consumers');
    await last.ack();
    await queue.delete();
    proxy.links[0].passReplies();
    await slow.settled;
    expect(slow.reason).toMatchObject({ message: 'The import broke' });
    expect(await world.kinds()).toEqual([]);
  });

  it('does not come if a queue is deleted with items left', async () => {
    const { world, queue } = await filled(['held']);
    await queue.completeAdding();
    await queue.receive();
    const [client, before] = [await world.connect(), await world.scriptCalls()];
    const received = drain(world.on(client));
    // The consumer asks once more when it has subscribed, and the ping comes after that answer.
    await expect.poll(world.scriptCalls).toBeGreaterThanOrEqual(before + 2);
    await client.ping();
    await queue.delete();
    await queue.enqueue('new');
    await queue.completeAdding();
    expect(await received).toEqual(['new']);
  });

  it('reaches a consumer that learns of the deletion first', async () => {
    const { world, queue } = await filled([]);
    const { proxy, client } = await world.connectThroughProxy();
    const consumer = world.on(client);
    const slow = drain(consumer);
    await world.untilInLine('consumers', 1);
    proxy.links[1].holdReplies();
    await queue.completeAdding();
    await queue.delete();
    // This makes the consumer ask, so it finds its place gone and takes one in the new queue.
    await expect(consumer.receive({ timeout: 0 })).rejects.toThrow(TimeoutError);
    proxy.links[1].passReplies();
    expect(await slow).toEqual([]);
    expect(await world.kinds()).toEqual([]);
  });

  it('is clean after `null`', async () => {
    const { queue } = await filled([]);
    await queue.completeAdding(null);
    expect(await drain(queue)).toEqual([]);
  });
});

describe('failures', () => {
  it('sets an item aside after its last attempt, where it holds back nobody', async () => {
    const { queue } = await filled([{ id: 1 }], { maxCount: 1, maxAttempts: 2 });
    const next = queue.enqueue('next');
    for (const attempt of [1, 2]) {
      const delivery = await queue.receive();
      expect(delivery).toMatchObject({ value: { id: 1 }, attempt });
      await Promise.all([delivery.fail(new Error(`try ${attempt}`)), delivery.ack()]);
    }
    await next;
    expect(await queue.status()).toMatchObject(counts(1, 0, 1));
    const failures = await collect(queue.failed());
    expect(failures).toMatchObject([{ value: { id: 1 }, error: { message: 'try 2' } }]);
    expect(await collect(queue.failed())).toEqual(failures);
  });

  it('spends no attempt of an item that is given back', async () => {
    const { queue } = await filled(['a', 'b'], { maxAttempts: 1 });
    for (const _ of range(3)) {
      const delivery = await queue.receive();
      expect(delivery).toMatchObject({ value: 'a', attempt: 1 });
      await Promise.all([delivery.giveBack(), delivery.fail(), delivery.ack()]);
    }
    expect(await queue.status()).toMatchObject(counts(2));
  });

  it('sets aside at once what does not decode, and lists any number', async () => {
    const garbage = range(70).map((n) => Uint8Array.of(255, n));
    const { world, queue } = await filled([...garbage, Buffer.from('1')], { codec: bytesCodec });
    await queue.completeAdding();
    const reader = await world.open();
    expect(await drain(reader)).toEqual([1]);
    expect(await collect(reader.failed())).toMatchObject(
      garbage.map((bytes) => ({ value: undefined, bytes, error: { name: 'SyntaxError' } })),
    );
  });
});

describe('process', () => {
  it.each([3, Infinity])(
    'runs %d at a time, and takes no more than it runs',
    async (concurrency) => {
      const { queue } = await filled(range(300));
      await queue.completeAdding();
      const [values, finish] = [[], deferred()];
      const run = queue.process((value) => (values.push(value), finish.promise), { concurrency });
      const running = Math.min(concurrency, 300);
      await expect.poll(() => values.length).toBe(running);
      expect(await queue.status()).toMatchObject(counts(300 - running, running));
      finish.resolve();
      await run;
      expect(values).toEqual(range(300));
    },
  );

  it('tries a failed item again ahead of newer ones, and goes on', async () => {
    const { queue } = await filled(['bad', 'good']);
    await queue.completeAdding();
    const values = [];
    const work = (value) => {
      values.push(value);
      if (value === 'bad') throw new Error('No good');
    };
    await queue.process(work, { onError() {} });
    expect(values).toEqual(['bad', 'bad', 'bad', 'good']);
    expect(await collect(queue.failed())).toMatchObject([{ value: 'bad' }]);
  });

  it('stops with what `onError` throws', async () => {
    const { queue } = await filled(['bad']);
    const onError = (error, value) => Promise.reject([error, value]);
    const run = queue.process(() => Promise.reject('no'), { onError, concurrency: 2 });
    await expect(run).rejects.toEqual(['no', 'bad']);
    expect((await queue.receive()).attempt).toBe(2);
  });

  it('on an abort takes no more, lets running calls finish and acknowledges them', async () => {
    const { world, queue } = await filled(range(5), { timeout: 60_000 });
    const [controller, finish, signals] = [new AbortController(), deferred(), []];
    const options = { concurrency: 2, signal: controller.signal };
    const run = track(
      queue.process((_, signal) => (signals.push(signal), finish.promise), options),
    );
    await expect.poll(() => signals.length).toBe(2);
    controller.abort('stop');
    await queue.status();
    expect(run.status).toBe('pending');
    finish.resolve();
    await run.settled;
    expect(run.reason).toBe('stop');
    expect(signals.map(({ aborted }) => aborted)).toEqual([false, false]);
    expect(await world.admin.xlen(world.key('items'))).toBe(3);
    expect(await world.kinds()).not.toContain('leases');
  });
});

it('is not iterable, so that nothing can acknowledge an item by reading ahead', async () => {
  const { queue } = await filled(range(20));
  await queue.completeAdding();
  const source: any = queue;
  await expect(collect(source)).rejects.toThrow(TypeError);
  await expect(mapAll(source, String, { concurrency: 8 })).rejects.toThrow(/iterable/);
  expect(() => mapConcurrent(source, String, { concurrency: 8 })).toThrow(/iterable/);
  expect(() => Readable.from(source)).toThrow(/iterable/);
  expect(source.consume).toBeUndefined();
  expect(await drain(queue)).toEqual(range(20));
});

describe('bad input', () => {
  it.each([
    [{ maxCount: 0 }, /maxCount/],
    [{ maxCount: '1' }, /maxCount/],
    [{ lease: 10 }, /lease/],
    [{ maxAttempts: 0 }, /maxAttempts/],
    [{ retryDelay: -1 }, /retryDelay/],
    [{ retryDelay: Infinity }, /retryDelay/],
    [{ retryDelay: '1s' }, /retryDelay/],
    [{ maxItemBytes: NaN }, /maxItemBytes/],
    [{ codec: {} }, /codec.encode/],
    [{ timeout: -1 }, /timeout/],
    [{ items: [1] }, /items/],
    [{ whenFull: 'drop-oldest' }, /whenFull/],
    [{ replicas: -1 }, /replicas/],
    [{ resizable: 'yes' }, /resizable/],
  ])('%j fails the constructor', async (options, message) => {
    const world = await createQueueWorld();
    expect(() => world.on(world.admin, options)).toThrow(message);
  });

  it('is an item of more than 1 MiB, by default', async () => {
    // JSON adds two quotes.
    const largest = 'x'.repeat(2 ** 20 - 2);
    const { queue } = await filled([largest]);
    await expect(queue.enqueue(`${largest}x`)).rejects.toThrow(/1048576; got 1048577/);
    expect(await queue.status()).toMatchObject({ readyCount: 1 });
  });

  it('rejects, and changes nothing', async () => {
    const { world, queue } = await filled([], { maxItemBytes: 4 });
    await expect(queue.enqueue('big')).rejects.toThrow(/maxItemBytes, 4; got 5/);
    await expect(queue.tryEnqueue(undefined)).rejects.toThrow(/JSON/);
    await expect(queue.enqueue(1n)).rejects.toThrow(/BigInt/);
    await expect(queue.enqueue(1, { timeout: NaN })).rejects.toThrow(/timeout/);
    await expect(queue.receive(AbortSignal.abort() as any)).rejects.toThrow(/options/);
    await expect(queue.receive({ priority: 1 })).rejects.toThrow(/priority/);
    await expect(queue.process('fn' as any)).rejects.toThrow(/fn/);
    await expect(queue.process(async function* () {})).rejects.toThrow(/not a generator/);
    await expect(queue.process(String, { concurrency: 0 })).rejects.toThrow(/concurrency/);
    await expect(queue.process(String, { maxBackoff: -1 })).rejects.toThrow(/maxBackoff/);
    await expect(queue.process(String, { shouldRetry: false as any })).rejects.toThrow(
      /shouldRetry/,
    );
    expect(await world.scriptCalls()).toBe(0);
  });

  it('refuses another `maxCount`, until the queue is deleted', async () => {
    const { world, queue } = await filled(['a'], { maxCount: 2 });
    const other = await world.open({ maxCount: 3 });
    const message = /"jobs" has a maxCount of 2, but was opened with 3.*resizable/;
    for (const call of ['enqueue', 'tryEnqueue', 'completeAdding']) {
      await expect(other[call]('b')).rejects.toThrow(message);
    }
    await expect(other.receive()).rejects.toThrow(InvalidStateError);
    await expect(other.status()).rejects.toThrow(message);
    await expect((await world.open()).enqueue('b')).rejects.toThrow(/opened with Infinity/);
    expect(await queue.status()).toEqual({ ...counts(1), isAddingCompleted: false });
    await other.delete();
    expect(await other.tryEnqueue('b')).toBe(true);
  });

  it('keeps any name apart from the others', async () => {
    const { admin } = await createQueueWorld();
    const names = ['', 'a b', 'a\nb', '{x}', '*', '\ud800', '\ud801'];
    const queues = names.map((name) => new RedisProducerConsumerQueue(admin, name));
    await Promise.all(queues.map((queue, index) => queue.enqueue(index)));
    const deliveries = await Promise.all(queues.reverse().map((queue) => queue.receive()));
    expect(deliveries.reverse().map(({ value }) => value)).toEqual(range(names.length));
  });
});

it('`delete` removes every key, and makes the name a new queue', async () => {
  const { world, queue } = await filled(['failed', 'held'], { maxCount: 2, maxAttempts: 1 });
  await (await queue.receive()).fail();
  const held = await queue.receive();
  await queue.completeAdding();
  await queue.delete();
  expect(await world.kinds()).toEqual([]);
  await expect(held.ack()).rejects.toThrow(/gone from the server/);
  const waiting = queue.receive();
  await world.untilInLine('consumers', 1);
  await queue.delete();
  await queue.enqueue('new');
  expect((await waiting).value).toBe('new');
});

it('keeps format v1', async () => {
  const items = ['failed', 'again', 'held', 'delayed', 'ready'];
  const { world, queue } = await filled(items, { maxCount: 5, retryDelay: 0 });
  const { admin, key } = world;
  await (await (await world.open({ maxAttempts: 1 })).receive()).fail(new Error('no'));
  const [again] = await Promise.all([queue.receive(), queue.receive()]);
  await (await (await world.open({ retryDelay: 2 * LONG })).receive()).fail();
  await again.fail();
  await queue.completeAdding();
  const fieldsOf = async (kind) => (await admin.xrange(key(kind), '-', '+')).map(([, it]) => it);
  expect(await fieldsOf('items')).toEqual(items.slice(1).map((it) => ['item', `"${it}"`]));
  expect(await fieldsOf('failed')).toEqual([
    ['item', '"failed"', 'error', '{"name":"Error","message":"no"}'],
  ]);
  const [member, , delay, due] = await admin.zrange(key('leases'), 0, -1, 'WITHSCORES');
  expect(delay).toBe(`delay:${due}`);
  const pending = await admin.xpending(key('items'), 'asyncex', '-', '+', 9);
  expect(pending.map(([, owner, , attempts]) => [owner, attempts])).toEqual([
    ['returned', 1],
    [member, 1],
    [delay, 1],
  ]);
  expect(await admin.hgetall(key('meta'))).toEqual({
    maxCount: '5',
    active: '2',
    end: '',
    due,
    run: expect.any(String),
    [member]: expect.stringMatching(/^\d{16} 1 3 $/),
    [delay]: `0 0 ${Number.MAX_SAFE_INTEGER}`,
  });
});
