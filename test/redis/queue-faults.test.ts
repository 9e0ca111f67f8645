import { InvalidStateError, LeaseLostError, TimeoutError } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { deferred, track } from '../support/async.js';
import { close } from './support/clients.js';
import { interceptScripts } from './support/intercept.js';
import { collect, counts, createQueueWorld, drain, range } from './support/queues.js';
import { DURABLE } from './support/server.js';
import { abortOf, freezeFor } from './support/world.js';

describe.each(['ioredis', 'redis'])('with %s', (library) => {
  /** A queue behind a proxy, on a server that knows the script. */
  async function proxied(options?) {
    const world = await createQueueWorld(library);
    const direct = await world.open(options);
    await direct.status();
    const { proxy, client } = await world.connectThroughProxy();
    /** Makes `call`, and drops the connection once the server has run it and before it answers. */
    async function losingReply(call, expected) {
      const link = proxy.links.at(-1);
      link.holdReplies();
      const result = call();
      await expect.poll(() => direct.status()).toMatchObject(expected);
      link.drop();
      return result;
    }
    return { world, direct, proxy, losingReply, queue: world.on(client, options) };
  }

  it('adds nothing twice when a reply is lost, even if the queue has ended since', async () => {
    const { direct, proxy, queue } = await proxied({ maxCount: 2 });
    proxy.links[0].holdReplies();
    const waits = ['a', 'b', 'c'].map((item) => track(queue.enqueue(item)));
    await expect.poll(() => direct.status()).toMatchObject(counts(2));
    await direct.completeAdding();
    expect(await drain(direct)).toEqual(['a', 'b']);
    proxy.dropAll();
    await Promise.all(waits.map(({ settled }) => settled));
    expect(waits.map(({ status }) => status)).toEqual(['granted', 'granted', 'rejected']);
    expect(await direct.status()).toMatchObject(counts(0));
  });

  it('spends no attempt, and loses no lease, when replies are lost', async () => {
    const { direct, losingReply, queue } = await proxied();
    await direct.enqueue('a');
    const first = await losingReply(() => queue.receive(), counts(0, 1));
    expect(first).toMatchObject({ value: 'a', attempt: 1 });
    await losingReply(() => first.fail(), counts(1, 0));
    const second = await queue.receive();
    expect(second.attempt).toBe(2);
    await losingReply(() => second.ack(), counts(0, 0));
  });

  it('resolves an enqueue that is cancelled too late to stop it', async () => {
    const { direct, proxy, queue } = await proxied();
    const controller = new AbortController();
    proxy.links[0].holdReplies();
    const added = queue.enqueue('a', { signal: controller.signal });
    await expect.poll(() => direct.status()).toMatchObject(counts(1));
    controller.abort();
    proxy.links[0].passReplies();
    await expect(added).resolves.toBeUndefined();
  });

  it.each([true, false])(
    'asks what became of a cancelled enqueue whose connection dropped (it ran: %s)',
    async (hasRun) => {
      const world = await createQueueWorld(library);
      const direct = await world.open();
      await direct.status();
      const controller = new AbortController();
      const client = interceptScripts(await world.connect(), async (_, send) => {
        if (controller.signal.aborted) return send();
        if (hasRun) await send();
        controller.abort('stop');
        throw new Error('Connection lost');
      });
      const queue = world.on(client, { lease: 1000 });
      const cancelled = track(queue.enqueue('a', { signal: controller.signal }));
      await Promise.all([cancelled.settled, queue.enqueue('b'), queue.completeAdding()]);
      expect(await drain(direct)).toEqual(hasRun ? ['a', 'b'] : ['b']);
      expect(cancelled.status).toBe(hasRun ? 'granted' : 'rejected');
    },
  );

  it('gives back an item that comes after its wait was cancelled, before it rejects', async () => {
    const world = await createQueueWorld(library);
    const direct = await world.open();
    await direct.enqueue('a');
    const controller = new AbortController();
    const client = interceptScripts(await world.connect(), (_, send) =>
      send().finally(() => controller.abort('stop')),
    );
    await expect(world.on(client).receive({ signal: controller.signal })).rejects.toBe('stop');
    expect(await direct.receive({ timeout: 0 })).toMatchObject({ value: 'a', attempt: 1 });
  });

  it('sends nothing later for waits that gave up in an outage, and says why they did', async () => {
    const world = await createQueueWorld(library, ...DURABLE);
    const client = await world.connect();
    const queue = world.on(client);
    await queue.enqueue('before');
    const lost = new Promise((resolve) => client.once('reconnecting', resolve));
    await world.server.kill();
    await lost;
    const waits = range(500).flatMap((item) => [
      world.on(client).enqueue(item, { timeout: 50 }),
      world.on(client).receive({ timeout: 50 }),
    ]);
    for (const { reason } of await Promise.allSettled(waits)) {
      expect(reason).toBeInstanceOf(TimeoutError);
      expect(reason.cause).toBeInstanceOf(Error);
    }
    const rest = Promise.all([queue.enqueue('during'), queue.completeAdding()]);
    await world.server.start();
    await rest;
    expect(await drain(queue)).toEqual(['before', 'during']);
    expect(await world.scriptCalls()).toBeLessThan(20);
  });

  it('ends its waits, and loses its deliveries, when the client is closed', async () => {
    const world = await createQueueWorld(library);
    const client = await world.connect();
    const queue = world.on(client, { maxCount: 1 });
    await queue.enqueue('a');
    const delivery = await queue.receive();
    const waits = Promise.allSettled([queue.enqueue('b'), queue.receive(), queue.process(String)]);
    await world.untilInLine('consumers', 1);
    await close(client);
    for (const { reason } of await waits) expect(reason).toBeInstanceOf(Error);
    expect(delivery.signal.reason).toBeInstanceOf(LeaseLostError);
    await expect(queue.enqueue('c')).rejects.toThrow(InvalidStateError);
  });

  it('works for a user with the ACL rule of the manual', async () => {
    const world = await createQueueWorld(library);
    await world.addUser('queues');
    const client = await world.connect({ username: 'queues', password: 'PASSWORD' });
    const queue = world.on(client, { maxCount: 1, maxAttempts: 2 });
    const run = queue.process(() => Promise.reject('no'), { onError() {} });
    await world.untilInLine('consumers', 1);
    await Promise.all(range(3).map((item) => queue.enqueue(item)));
    await queue.completeAdding();
    await run;
    expect(await collect(queue.failed())).toHaveLength(3);
    await world.addReplica();
    expect(await world.on(client, { replicas: 1 }).retryFailed('all')).toBe(1);
    expect(await queue.removeFailed('all')).toBe(2);
    await queue.delete();
    expect(await world.admin.acl('LOG')).toEqual([]);
  });
});

it('is not misled by copies of old commands that arrive late', async () => {
  const world = await createQueueWorld();
  const copies = [];
  // Each command runs, seems to fail, and runs again after every later one.
  const client = interceptScripts(await world.connect(), async (line, send) => {
    const isWrite = / (add|take) /.test(line);
    const isFirstTry = isWrite && copies.push(send) % 2 === 1;
    const reply = await send();
    // A late copy of a consumer's first command is like a consumer that has died.
    if (/ take \S+ \S+ 0 /.test(line)) copies[copies.length - 1] = () => {};
    for (const copy of copies) await copy();
    if (isFirstTry) throw new Error('Connection lost');
    return reply;
  });
  const queue = world.on(client, { lease: 2000, retryDelay: 0 });
  await queue.status();
  for (const item of ['a', 'b', 'c']) await queue.enqueue(item);
  const seen = [];
  const held = await queue.receive();
  for (const end of ['fail', 'ack', 'ack']) {
    const delivery = await queue.receive();
    seen.push([delivery.value, delivery.attempt]);
    await delivery[end]();
  }
  await held.ack();
  expect(seen.join(' ')).toBe('b,1 b,2 c,1');
  expect(await queue.status()).toMatchObject(counts(0));
});

it('does not take a late copy of a consumer’s first command for the lease that it lost', async () => {
  const world = await createQueueWorld();
  const other = await world.open();
  await Promise.all([other.enqueue('a'), other.enqueue('b')]);
  let firstCommand;
  const client = interceptScripts(
    await world.connect(),
    (_, send) => ((firstCommand ??= send), send()),
  );
  const stale = await world.on(client).receive();
  const [member] = await world.admin.zrange(world.key('leases'), 0, -1);
  await world.admin.zadd(world.key('leases'), 0, member);
  const current = await other.receive();
  expect(current).toMatchObject({ value: 'a', attempt: 2 });
  await firstCommand();
  await expect(stale.ack()).rejects.toThrow(LeaseLostError);
  expect(await other.status()).toMatchObject(counts(0, 2));
});

describe('a lease', () => {
  it('is renewed while its item is held', async () => {
    const world = await createQueueWorld();
    const queue = await world.open({ lease: 600 });
    await queue.enqueue('a');
    const delivery = await queue.receive();
    await expect((await world.open()).receive({ timeout: 1500 })).rejects.toThrow(TimeoutError);
    expect(delivery.signal.aborted).toBe(false);
    await delivery.ack();
  });

  it('of a killed consumer ends, and its item comes again and then is set aside', async () => {
    const world = await createQueueWorld();
    const queue = await world.open();
    await queue.enqueue('poison');
    await queue.completeAdding();
    for (const attempt of [1, 2]) {
      const peer = world.spawn('hold', { lease: 500, maxAttempts: 2 }, 'queue-peer.js');
      expect(await peer.next()).toBe(attempt);
      peer.child.kill('SIGKILL');
    }
    expect(await drain(queue)).toEqual([]);
    const [{ value, error }] = await collect(queue.failed());
    expect([value, error instanceof LeaseLostError]).toEqual(['poison', true]);
    expect(await world.kinds()).toEqual(['failed', 'items', 'meta']);
    expect(await world.admin.xinfo('CONSUMERS', world.key('items'), 'asyncex')).toEqual([]);
  });

  it('of a frozen consumer ends, and it cannot settle what is now another’s', async () => {
    const world = await createQueueWorld();
    const queue = await world.open();
    await queue.enqueue('a');
    const peer = world.spawn('hold', { lease: 500 }, 'queue-peer.js');
    await peer.next();
    peer.child.kill('SIGSTOP');
    const delivery = await queue.receive();
    peer.child.send('go on');
    peer.child.kill('SIGCONT');
    expect(await peer.next()).toEqual({ reason: 'LeaseLostError', ack: 'LeaseLostError' });
    expect(await peer.exited).toBe(0);
    expect(await queue.status()).toMatchObject(counts(0, 1));
    await delivery.ack();
  });

  it.each(['producers', 'consumers'] as const)('ends the place of dead %s', async (line) => {
    const world = await createQueueWorld();
    const queue = await world.open({ maxCount: 1 });
    const client = await world.connect();
    const doomed = world.on(client, { maxCount: 1, lease: 500 });
    if (line === 'producers') await queue.enqueue('first');
    track(line === 'producers' ? doomed.enqueue('never') : doomed.receive());
    await world.untilInLine(line, 1);
    close(client);
    const received = drain(queue);
    await queue.enqueue('last');
    await queue.completeAdding();
    expect(await received).toEqual(line === 'producers' ? ['first', 'last'] : ['last']);
  });

  it('still ends after the server has refused a command halfway', async () => {
    const world = await createQueueWorld();
    await world.admin.acl('SETUSER', 'short', 'on', '>PASSWORD', '~*', '&*', '+@all', '-xclaim');
    const client = await world.connect({ username: 'short', password: 'PASSWORD' });
    const queue = await world.open();
    await queue.enqueue('a');
    await (await world.on(client, { lease: 500 }).receive()).fail();
    expect(await queue.receive({ timeout: 4000 })).toMatchObject({ value: 'a', attempt: 2 });
  });

  it('that was outrun by a call still takes its acknowledgement, if nobody asked', async () => {
    const world = await createQueueWorld();
    const queue = await world.open({ lease: 400 });
    await queue.enqueue('slow');
    await queue.completeAdding();
    const values = [];
    await queue.process((value) => (values.push(value), freezeFor(500)));
    expect(values).toEqual(['slow']);
    expect(await queue.status()).toMatchObject(counts(0));
  });

  it('that cannot be renewed aborts the call, and lets `process` stop in the outage', async () => {
    const world = await createQueueWorld();
    const queue = await world.open({ lease: 500 });
    await queue.enqueue('a');
    const [controller, started, errors] = [new AbortController(), deferred(), []];
    const options = { signal: controller.signal, onError: (error) => errors.push(error) };
    const run = queue.process((_, signal) => (started.resolve(), abortOf(signal)), options);
    await started.promise;
    world.server.freeze();
    controller.abort('stop');
    await expect(run).rejects.toBe('stop');
    expect(errors).toEqual([expect.any(LeaseLostError)]);
    world.server.thaw();
    expect(await queue.receive()).toMatchObject({ value: 'a', attempt: 2 });
  });
});

it('refuses producers on a server that is out of memory, and lets consumers drain it', async () => {
  const world = await createQueueWorld();
  const queue = await world.open();
  await queue.enqueue('a');
  await world.admin.config('SET', 'maxmemory', '1');
  await expect(queue.enqueue('b')).rejects.toThrow(/OOM/);
  const delivery = await queue.receive();
  await expect(queue.receive({ timeout: 50 })).rejects.toThrow(TimeoutError);
  await delivery.ack();
  expect(await queue.status()).toMatchObject(counts(0));
});

it('clears away the receipts of producers that died', async () => {
  const world = await createQueueWorld();
  const receipts = world.key('receipts');
  await world.admin.hset(receipts, Object.fromEntries(range(5).map((n) => [`dead:${n}`, '1 1 0'])));
  for (const item of range(200)) await world.on(world.admin).enqueue(item);
  await expect.poll(world.kinds).toEqual(['items', 'meta']);
});
