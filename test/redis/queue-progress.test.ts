// Random work for several consumers, with real delays, back-off and deaths. Whenever an item is due and
// a consumer has a free slot that the rules let it use, the item must be delivered. The test runs no
// script while it waits for that, because any command could wake a consumer that had been forgotten.
import { QueueCompletedError } from '@asyncex/redis';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { deferred, track } from '../support/async.js';
import { close } from './support/clients.js';
import { interceptScripts } from './support/intercept.js';
import { collect, createQueueWorld, LONG } from './support/queues.js';

const [MAX_ATTEMPTS, RETRY_DELAY] = [3, 20];

/** Whether the attempt at `item` that is running, or else its next one, is a suspect's last. */
const isLast = (item) => item.isSuspect && item.failureCount + 1 >= MAX_ATTEMPTS;

/** What the manual says about the items and the consumers. It collects the rules that were broken. */
class Model {
  items = [];
  consumers = [];
  violations = [];

  /** With a short lease, every call soon counts as a long one, which relaxes the rule for suspects. */
  constructor(readonly areCallsLong: boolean) {}

  get waiting() {
    return this.items.filter(({ state }) => state === 'waiting');
  }

  get running() {
    return this.items.filter(({ state }) => state === 'running');
  }

  heldBy(consumer) {
    return this.running.filter(({ holder }) => holder === consumer);
  }

  mayRunTogether(item, other) {
    if (!isLast(item) && !isLast(other)) return true;
    return this.areCallsLong && !(item.isSuspect && other.isSuspect);
  }

  /** The items that some consumer ought to be given, once they are due. */
  get stranded() {
    // While its calls are short, a consumer does not pass over the first item.
    const candidates = this.areCallsLong ? this.waiting : this.waiting.slice(0, 1);
    const fits = (item, consumer, held = this.heldBy(consumer)) =>
      held.length < consumer.concurrency && held.every((other) => this.mayRunTogether(item, other));
    return candidates
      .filter((item) => this.consumers.some((consumer) => fits(item, consumer)))
      .map(({ value }) => value);
  }

  deliver(item, consumer) {
    const held = this.heldBy(consumer);
    const rules = {
      'was not waiting': item.state !== 'waiting',
      'came early': Date.now() < item.notBefore,
      'overtook a retry': Date.now() < consumer.notBefore,
      'had no slot': held.length >= consumer.concurrency,
      'met a suspect': held.some((other) => !this.mayRunTogether(item, other)),
    };
    for (const [rule, isBroken] of Object.entries(rules)) {
      if (isBroken) this.violations.push(`${item.value} ${rule}`);
    }
    return Object.assign(item, { state: 'running', holder: consumer, call: deferred() }).call;
  }

  spendAttempt(item) {
    item.state = ++item.failureCount < MAX_ATTEMPTS ? 'waiting' : 'failed';
  }

  fail(item) {
    this.spendAttempt(item);
    item.call.reject(new Error('No good'));
    if (item.state === 'failed') return;
    item.notBefore = Date.now() + 0.8 * RETRY_DELAY * 2 ** (item.failureCount - 1) - 1;
    if (item.holder.concurrency === 1) item.holder.notBefore = item.notBefore;
  }

  finish(item) {
    item.state = 'done';
    item.call.resolve();
  }
}

const step = fc.record({
  action: fc.oneof(
    { weight: 6, arbitrary: fc.constantFrom('enqueue', 'fail', 'finish') },
    { weight: 3, arbitrary: fc.constantFrom('start', 'kill', 'start', 'kill', 'stop') },
  ),
  n: fc.nat(11),
  /** Whether the next step comes at once, while commands and delays are still under way. */
  isHurried: fc.boolean(),
});

it.each([
  { library: 'ioredis', lease: LONG, numRuns: 20 },
  { library: 'redis', lease: LONG, numRuns: 20 },
  { library: 'ioredis', lease: 1500, numRuns: 4 },
])(
  'consumers on $library with a lease of $lease ms make progress',
  { timeout: 240_000 },
  async ({ library, lease, numRuns }) => {
    const world = await createQueueWorld(library);
    const options = { lease, maxAttempts: MAX_ATTEMPTS, retryDelay: RETRY_DELAY };
    const [producer, slowLoop] = [await world.open(options), await world.open(options)];

    const property = fc.asyncProperty(fc.array(step, { minLength: 30 }), async (steps) => {
      const model = new Model(lease < LONG);
      const pick = (list, n) => list[n % list.length];

      async function start(concurrency) {
        const [connection, stop] = [await world.connect(), new AbortController()];
        const consumer: any = { concurrency, connection, stop };
        const client = interceptScripts(connection, (line, send) => {
          consumer.clientId ??= / take ([^:]+):/.exec(line)?.[1];
          return send();
        });
        const work = (value) => model.deliver(model.items[value], consumer).promise;
        const plan = { concurrency, signal: stop.signal, maxBackoff: 20, onError() {} };
        model.consumers.push(consumer);
        consumer.run = track(world.on(client, options).process(work, plan));
        const channels = () => world.admin.pubsub('CHANNELS', `*:${consumer.clientId}`);
        await expect.poll(channels).toHaveLength(1);
      }

      async function untilSettled() {
        const observe = async () => {
          const lastDue = (await world.delays()).at(-1)?.due ?? 0;
          const owners: any = (await world.admin.xpending(world.key('items'), 'asyncex'))[3] ?? [];
          const held = owners.filter(([owner]) => !/^(returned$|delay:)/.test(owner));
          return {
            stranded: model.stranded,
            areAllDue: lastDue < Date.now(),
            unaccounted: held.reduce((sum, [, count]) => sum + +count, 0) - model.running.length,
          };
        };
        await expect.poll(observe).toEqual({ stranded: [], areAllDue: true, unaccounted: 0 });
        expect(model.violations).toEqual([]);
      }

      async function remove(consumer, action) {
        await untilSettled();
        model.consumers.splice(model.consumers.indexOf(consumer), 1);
        if (action === 'stop') {
          consumer.stop.abort();
          model.heldBy(consumer).forEach((item) => model.finish(item));
          await consumer.run.settled;
          return close(consumer.connection);
        }
        for (const item of model.heldBy(consumer)) {
          item.isSuspect = true;
          model.spendAttempt(item);
        }
        consumer.connection[library === 'ioredis' ? 'disconnect' : 'destroy']();
        await expect
          .poll(() => world.admin.pubsub('CHANNELS', `*:${consumer.clientId}`))
          .toEqual([]);
        // Skip the wait for the end of its lease.
        for (const member of await world.admin.zrange(world.key('leases'), 0, -1)) {
          if (member.startsWith(consumer.clientId))
            await world.admin.zadd(world.key('leases'), 'XX', 0, member);
        }
        await producer.status();
      }

      await producer.enqueue('for the slow loop');
      await (await slowLoop.receive()).ack();
      await start(3);
      for (const { action, n, isHurried } of steps) {
        const [item, consumer] = [pick(model.running, n), pick(model.consumers, n)];
        if (action === 'enqueue') {
          const values = [0, 1, 2].slice(n % 3).map(() => {
            const value = model.items.length;
            model.items.push({ value, state: 'waiting', failureCount: 0 });
            return value;
          });
          await Promise.all(values.map((value) => producer.enqueue(value)));
        } else if (action === 'fail' || action === 'finish') {
          if (item) model[action](item);
        } else if (action === 'start') await start(pick([1, 2, 4], n));
        else if (consumer) await remove(consumer, action);
        if (model.consumers.length === 0) await start(pick([1, 2, 4], n));
        if (!isHurried) await untilSettled();
      }

      await untilSettled();
      const failed = model.items
        .filter(({ state }) => state === 'failed')
        .map(({ value }) => value);
      const listed = (await collect(producer.failed())).map(({ value }) => value);
      expect(listed.sort()).toEqual(failed.sort());

      // The first consumer to reach the end deletes the queue, and all the others get the end too.
      const runs = model.consumers.map(({ run }) => run);
      const deleted = Promise.race(runs.map(({ settled }) => settled)).then(() =>
        producer.delete(),
      );
      await producer.completeAdding();
      while (model.running.length + model.waiting.length > 0) {
        await expect.poll(() => model.running.length).toBeGreaterThan(0);
        model.running.forEach((item) => model.finish(item));
      }
      await deleted;
      await expect.poll(() => runs.map(({ status }) => status)).toEqual(runs.map(() => 'granted'));
      await expect(slowLoop.receive({ timeout: 5000 })).rejects.toThrow(QueueCompletedError);
      expect(model.violations).toEqual([]);
      await Promise.all(model.consumers.map(({ connection }) => close(connection)));
    });
    // A failure prints its seed.
    await fc.assert(property, { numRuns, endOnFailure: true });
  },
);
