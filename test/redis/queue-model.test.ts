// Random programs on a real server must play out as on a few lists.
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { flush, track } from '../support/async.js';
import { collect, createQueueWorld } from './support/queues.js';

const MAX_ATTEMPTS = 2;

/** Each call has a queue object of its own, or all have the same, so waits are served in order. */
class Model {
  ready = [];
  active = [];
  failed = [];
  producers = [];
  consumers = [];
  isCompleted = false;

  constructor(readonly maxCount: number) {}

  get hasRoom() {
    return this.ready.length + this.active.length < this.maxCount;
  }

  settle(item, isDone) {
    this.active.splice(this.active.indexOf(item), 1);
    if (isDone) return;
    (item.attempt < MAX_ATTEMPTS ? this.ready : this.failed).push(item);
    this.ready.sort((a, b) => a.value - b.value);
  }

  serve() {
    const end = (waits) =>
      waits.splice(0).forEach((wait) => (wait.outcome = 'QueueCompletedError'));
    if (this.isCompleted) end(this.producers);
    while (this.producers.length > 0 && this.hasRoom) {
      const wait = this.producers.shift();
      this.ready.push({ value: wait.value, attempt: 0 });
      wait.outcome = 'added';
    }
    while (this.consumers.length > 0 && this.ready.length > 0) {
      const [wait, item] = [this.consumers.shift(), this.ready.shift()];
      this.active.push(Object.assign(item, { wait }));
      wait.outcome = `${item.value}, attempt ${++item.attempt}`;
    }
    if (this.isCompleted && this.ready.length + this.active.length === 0) end(this.consumers);
  }
}

function outcomeOf({ status, value, reason }) {
  if (status !== 'granted') return reason?.name ?? 'pending';
  return value ? `${value.value}, attempt ${value.attempt}` : 'added';
}

const action = fc.oneof(
  { weight: 4, arbitrary: fc.constantFrom('enqueue', 'receive') },
  { weight: 6, arbitrary: fc.constantFrom('tryEnqueue', 'ack', 'fail', 'abort') },
  { weight: 1, arbitrary: fc.constantFrom('completeAdding', 'enqueue', 'receive') },
);

it.each([
  ['one object', 'ioredis'],
  ['one object', 'redis'],
  ['an object for each call', 'ioredis'],
  ['an object for each call', 'redis'],
])('a queue used through %s on %s matches the model', async (objects, library) => {
  const world = await createQueueWorld(library);
  const clients = [await world.connect(), await world.connect()];
  const program = fc.array(fc.tuple(action, fc.nat(11)), { minLength: 30 });
  const property = fc.asyncProperty(fc.integer({ min: 1, max: 4 }), program, async (max, steps) => {
    const model = new Model(max);
    const open = (n) => world.on(clients[n % 2], { maxCount: max, maxAttempts: MAX_ATTEMPTS });
    const shared = open(0);
    const waits = [];
    const start = (line, value, call) => {
      const controller = new AbortController();
      const real = track(call({ signal: controller.signal }));
      line.push(waits[waits.push({ outcome: 'pending', value, controller, real }) - 1]);
    };
    const pick = (list, n) => list[n % list.length];
    const placesOf = (line) => (objects === 'one object' ? Math.min(line.length, 1) : line.length);
    const placesIn = (line) => world.admin.zcard(world.key(line));

    for (const [value, [name, n]] of steps.entries()) {
      const queue = objects === 'one object' ? shared : open(n);
      if (name === 'enqueue') start(model.producers, value, (it) => queue.enqueue(value, it));
      else if (name === 'receive') start(model.consumers, value, (it) => queue.receive(it));
      else if (name === 'tryEnqueue') {
        expect(await queue.tryEnqueue(value)).toBe(model.hasRoom && !model.isCompleted);
        if (model.hasRoom && !model.isCompleted) model.ready.push({ value, attempt: 0 });
      } else if (name === 'completeAdding') {
        await queue.completeAdding();
        model.isCompleted = true;
      } else if (name === 'abort') {
        const line = n % 2 ? model.producers : model.consumers;
        for (const wait of line.splice((n >> 1) % line.length, 1)) {
          wait.controller.abort();
          wait.outcome = 'AbortError';
        }
      } else if (model.active.length > 0) {
        const item = pick(model.active, n);
        await item.wait.real.value[name]();
        model.settle(item, name === 'ack');
      }
      model.serve();
      await flush();
      const observe = async () => ({
        places: [await placesIn('producers'), await placesIn('consumers')],
        outcomes: waits.map(({ real }) => outcomeOf(real)),
        ...(await shared.status()),
      });
      await expect.poll(observe, { timeout: 5000 }).toEqual({
        places: [placesOf(model.producers), placesOf(model.consumers)],
        outcomes: waits.map(({ outcome }) => outcome),
        readyCount: model.ready.length,
        activeCount: model.active.length,
        failedCount: model.failed.length,
        isAddingCompleted: model.isCompleted,
      });
    }

    const valuesOf = (items) => items.map(({ value }) => value);
    expect(valuesOf(await collect(shared.failed()))).toEqual(valuesOf(model.failed));
    for (const { controller } of waits) controller.abort();
    await Promise.all(waits.map(({ real }) => real.settled));
    await Promise.all(model.active.map(({ wait }) => wait.real.value.ack()));
    await expect.poll(world.kinds).not.toContain('leases');
    await shared.delete();
  });
  // A failure prints its seed.
  await fc.assert(property, { numRuns: 25, endOnFailure: true });
});
