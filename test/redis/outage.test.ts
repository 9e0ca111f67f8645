import { RedisLock, RedisSemaphore, TimeoutError } from '@asyncex/redis';
import { describe, expect, it } from 'vitest';
import { track } from '../support/async.js';
import { interceptScripts } from './support/intercept.js';
import { DURABLE } from './support/server.js';
import { abortOf, createWorld } from './support/world.js';

const lease = 600_000;
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const reasonOf = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );
const isUp = (client) => client.isReady ?? client.status === 'ready';

async function takeDown(world, client) {
  await world.server.kill();
  await expect.poll(() => isUp(client)).toBe(false);
}

describe.each(['ioredis', 'redis', 'ioredis 5', 'redis 5'])('%s', (library) => {
  it('sends nothing for the waits that gave up during an outage', async () => {
    const world = await createWorld(library);
    const client = await world.connect();
    const lock = new RedisLock(client, 'orders');
    await takeDown(world, client);
    const reasons = await Promise.all(many(20_000, () => reasonOf(lock.lock({ timeout: 1 }))));
    expect(reasons.every((reason) => reason instanceof TimeoutError)).toBe(true);
    await world.server.start();
    await lock.lock();
    expect([await world.uploads(), await world.scriptCalls()]).toEqual([1, 2]);
  });

  it('uploads the script once for all the waits that outlast an outage, and keeps their order', async () => {
    const world = await createWorld(library);
    const client = await world.connect();
    await takeDown(world, client);
    const locks = many(300, (index) => new RedisLock(client, `${index % 100}`, { lease }));
    const waits = locks.map((lock) => lock.withLock(({ fence }) => fence));
    await world.server.start();
    const fences = await Promise.all(waits);
    expect(await world.uploads()).toBe(1);
    expect(fences.filter((fence, index) => fence <= fences[index - 100])).toEqual([]);
  });

  it.each(['was queued', 'was on its way', 'was being made', 'came later'])(
    'ends both a graceful close during an outage and a wait that %s',
    async (when) => {
      const world = await createWorld(library);
      const { client, proxy } = await world.connectThroughProxy();
      const lock = new RedisLock(client, 'orders', { lease });
      const guard = await lock.lock();
      let wait;
      if (when === 'was on its way') proxy.links[0].holdReplies();
      if (when === 'was queued' || when === 'was on its way') {
        wait = reasonOf(lock.lock());
        await (when === 'was queued' ? world.untilSubscribers(1) : world.untilQueued(1));
      }
      proxy.stop();
      if (when === 'was being made') wait = reasonOf(lock.lock());
      await expect.poll(() => isUp(client)).toBe(false);
      wait ??= reasonOf(lock.lock());
      const released = guard.release();
      await (library.startsWith('ioredis') ? client.quit() : client.close());
      expect((await wait).message).toMatch(/closed/i);
      await released;
    },
  );

  it('gives a timeout during an outage the client’s error as its cause', async () => {
    const world = await createWorld(library);
    const client = await world.connect();
    const lock = new RedisLock(client, 'orders', { lease: 200 });
    await takeDown(world, client);
    const witness = track(lock.lock());
    await new Promise((resolve) => client.once('error', resolve));
    for (const call of [
      lock.lock({ timeout: 5 }),
      lock.tryLock(),
      lock.status(),
      lock.lock({ timeout: 0 }),
    ].map(reasonOf)) {
      expect(await call).toBeInstanceOf(TimeoutError);
      expect((await call).cause.code).toBe('ECONNREFUSED');
    }
    await world.server.start();
    await witness.settled;
    await witness.value.release();
  });
});

describe.each(['ioredis', 'redis'])('%s', (library) => {
  it('gives a timeout no cause once the server is back', async () => {
    const world = await createWorld(library, ...DURABLE);
    const client = await world.connect();
    const lock = new RedisLock(client, 'orders', { lease });
    await lock.lock();
    await takeDown(world, client);
    expect((await reasonOf(lock.lock({ timeout: 1 }))).cause).toBeInstanceOf(Error);
    await world.server.start();
    await lock.status();
    expect(await reasonOf(lock.lock({ timeout: 50 }))).not.toHaveProperty('cause');
  });

  it('names a frozen server as the cause of a timeout and of a lost lease', async () => {
    const world = await createWorld(library);
    const lock = new RedisLock(await world.connect(), 'orders', { lease: 1000 });
    const { signal } = await lock.lock();
    world.server.freeze();
    expect((await reasonOf(lock.lock({ timeout: 400 }))).cause.message).toMatch(/not answered/);
    expect((await abortOf(signal)).cause.message).toMatch(/not answered/);
  });

  it('fails a try at once where the offline queue is off, and leaves no release to send', async () => {
    const world = await createWorld(library);
    const client = await world.connect({ enableOfflineQueue: false, disableOfflineQueue: true });
    const lock = new RedisLock(client, 'orders', { lease });
    await takeDown(world, client);
    await expect(lock.tryLock()).rejects.toThrow(/offline/i);
    expect((await reasonOf(lock.lock({ timeout: 20 }))).cause.message).toMatch(/offline/i);
    await world.server.start();
    await lock.lock();
    expect(await world.scriptCalls()).toBe(2);
  });

  it('lets few commands through while the server says that it is busy', async () => {
    const world = await createWorld(library, '--lua-time-limit', '10');
    let sent = 0;
    const client = interceptScripts(await world.connect(), (_, send) => (sent++, send()));
    const semaphore = new RedisSemaphore(client, 'orders', 500, { lease });
    const spinning = reasonOf(
      (await world.connect({}, undefined, 'ioredis')).eval('while true do end', 0),
    );
    await expect.poll(() => world.admin.ping().catch(String)).toMatch(/BUSY/);
    const waits = many(500, () => semaphore.lock());
    expect((await reasonOf(semaphore.lock({ timeout: 1000 }))).cause.message).toMatch(/^BUSY/);
    expect(sent).toBeLessThan(600);
    await Promise.all([world.admin.script('KILL'), spinning, ...waits]);
    expect(await semaphore.status()).toEqual({ holderCount: 500, waiterCount: 0 });
  });

  it('leaves no listener on the client once it is idle', async () => {
    const world = await createWorld(library);
    const client = await world.connect();
    const listeners = () => client.eventNames().map((name) => [name, client.listenerCount(name)]);
    const before = listeners();
    await new RedisLock(client, 'orders').withLock(() => {});
    await expect.poll(listeners).toEqual(before);
  });
});

describe('many waiters with long leases behind a short one', () => {
  it('do not all ask each time that it could end', async () => {
    const world = await createWorld();
    const holder = await world.connect();
    await new RedisLock(holder, 'orders', { lease: 1000 }).lock();
    const client = await world.connect();
    const lock = new RedisLock(client, 'orders', { lease: 60_000 });
    const waits = many(2000, () => track(lock.lock()));
    await Promise.all([world.untilQueued(2000), world.untilSubscribers(1)]);
    // Each asks once more when the subscriber opens.
    await expect.poll(world.scriptCalls).toBeGreaterThan(4000);
    await client.ping();
    const before = await world.scriptCalls();
    const expiry = async () => {
      const claims = await world.admin.hvals('asyncex:v1:{96}:state:orders');
      return Number(
        claims
          .find((claim) => claim.startsWith('held'))
          .split(' ')
          .at(-1),
      );
    };
    await expect.poll(expiry, { interval: 100 }).toBeGreaterThan((await expiry()) + 2000);
    expect((await world.scriptCalls()) - before).toBeLessThan(100);
    holder.disconnect();
    await waits[0].settled;
    expect(waits[0].value.isHeld).toBe(true);
  });

  it('still notice its end when the one that was asking leaves', async () => {
    const world = await createWorld();
    const holder = await world.connect();
    await new RedisLock(holder, 'orders', { lease: 1000 }).lock();
    const controller = new AbortController();
    let firstAsks = 0;
    // It asks to queue, again when the subscriber opens, and then as the lookout.
    const client = interceptScripts(await world.connect(), (line, send) => {
      if (/ wait \S+:1 /.test(line) && ++firstAsks === 3) queueMicrotask(() => controller.abort());
      return send();
    });
    const lock = new RedisLock(client, 'orders', { lease });
    const [first, second] = [lock.lock({ signal: controller.signal }), lock.lock()];
    await expect(first).rejects.toThrow(/abort/);
    holder.disconnect();
    expect((await second).isHeld).toBe(true);
  });
});
