// Random programs on a real server must play out as on a few lists. queue-progress.test.ts has the
// model for `process`, with real delays.
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { flush, track } from '../support/async.js';
import { collect, createQueueWorld, LONG } from './support/queues.js';

const MAX_ATTEMPTS = 2;

/** Producers that wait for room take turns by `member`, which is a queue object or a `retryFailed`. */
class Model {
  ready = [];
  active = [];
  delayed = [];
  failed = [];
  producers = [];
  consumers = [];
  isCompleted = false;
  /** Numbers the items as they are added, and the members as they go to the back of the line. */
  clock = 0;

  constructor(
    readonly maxCount: number,
    readonly hasDelays: boolean,
  ) {}

  get length() {
    return this.ready.length + this.active.length + this.delayed.length;
  }

  get hasRoom() {
    return this.length < this.maxCount;
  }

  settle(item, how) {
    this.active.splice(this.active.indexOf(item), 1);
    if (how === 'ack') return;
    if (how === 'giveBack') item.attempt--;
    if (item.attempt >= MAX_ATTEMPTS) this.failed.push(item);
    else if (how === 'fail' && this.hasDelays) this.delayed.push(item);
    else this.putBack([item]);
  }

  putBack(items) {
    this.ready = [...this.ready, ...items].sort((a, b) => a.position - b.position);
  }

  add(value) {
    this.ready.push({ value, attempt: 0, position: this.clock++ });
  }

  /** Takes those of `items` that are failed off that list, and returns how many. */
  removeFailed(items) {
    const { length } = this.failed;
    this.failed = this.failed.filter((item) => !items.includes(item));
    return length - this.failed.length;
  }

  nextToRetry({ items }) {
    return items.find((item) => this.failed.includes(item));
  }

  endProducer(wait, outcome = wait.items ? `moved ${wait.movedCount}` : 'QueueCompletedError') {
    this.producers.splice(this.producers.indexOf(wait), 1);
    wait.outcome = outcome;
  }

  serveProducers() {
    for (;;) {
      for (const wait of [...this.producers]) {
        const isOver = wait.items
          ? !this.nextToRetry(wait) || (this.isCompleted && !this.hasRoom)
          : this.isCompleted;
        if (isOver) this.endProducer(wait);
      }
      const [wait] = this.producers.toSorted((a, b) => a.member.turn - b.member.turn);
      if (!wait || !this.hasRoom) return;
      wait.member.turn = this.clock++;
      const item = wait.items && this.nextToRetry(wait);
      this.add((item ?? wait).value);
      if (item) wait.movedCount += this.removeFailed([item]);
      else this.endProducer(wait, 'added');
    }
  }

  serve() {
    this.serveProducers();
    while (this.consumers.length > 0 && this.ready.length > 0) {
      const [wait, item] = [this.consumers.shift(), this.ready.shift()];
      this.active.push(Object.assign(item, { wait }));
      wait.outcome = `${item.value}, attempt ${++item.attempt}`;
    }
    if (!this.isCompleted || this.length > 0) return;
    for (const wait of this.consumers.splice(0)) wait.outcome = 'QueueCompletedError';
  }
}

function outcomeOf({ status, value, reason }) {
  if (status !== 'granted') return reason?.name ?? 'pending';
  if (typeof value === 'number') return `moved ${value}`;
  return value ? `${value.value}, attempt ${value.attempt}` : 'added';
}

/**
 * When several queue objects get their turn at once, the server reserves an item for each of them,
 * and the first to ask gets the first item. So this checks that exactly these waits got exactly
 * these items, and then tells the model which wait got which.
 */
async function pairAsDelivered(items) {
  const waits = items.map(({ wait }) => wait);
  await expect
    .poll(() => waits.map(({ real }) => outcomeOf(real)).sort(), { timeout: 5000 })
    .toEqual(waits.map(({ outcome }) => outcome).sort());
  for (const wait of waits) {
    wait.outcome = outcomeOf(wait.real);
    items.find(({ value }) => value === wait.real.value.value).wait = wait;
  }
}

/** Random programs seldom do this: one retry serves two of three waiting consumers. */
const RETRY_FOR_WAITING_CONSUMERS = [
  ['enqueue', 0],
  ['enqueue', 0],
  ...Array.from({ length: 2 * MAX_ATTEMPTS }).flatMap(() => [
    ['receive', 0],
    ['fail', 0],
    ['endDelays', 0],
  ]),
  ['receive', 1],
  ['receive', 0],
  ['receive', 1],
  ['retryFailed', 0],
  ['fail', 0],
  ['ack', 0],
];

const action = fc.oneof(
  { weight: 4, arbitrary: fc.constantFrom('enqueue', 'receive') },
  { weight: 6, arbitrary: fc.constantFrom('tryEnqueue', 'ack', 'fail', 'abort') },
  { weight: 4, arbitrary: fc.constantFrom('fail', 'receive', 'endDelays') },
  {
    weight: 4,
    arbitrary: fc.constantFrom('giveBack', 'retryFailed', 'retryFailed', 'removeFailed'),
  },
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
  const settings = fc.record({
    maxCount: fc.integer({ min: 1, max: 4 }),
    retryDelay: fc.constantFrom(LONG, LONG, 0),
  });
  const property = fc.asyncProperty(settings, program, async (options, steps) => {
    const model = new Model(options.maxCount, options.retryDelay > 0);
    const open = (n) => world.on(clients[n % 2], { ...options, maxAttempts: MAX_ATTEMPTS });
    const shared = open(0);
    const waits = [];
    const members = new Map<unknown, any>([model.producers, model.consumers].map((it) => [it, {}]));
    const start = (line, terms, call) => {
      const controller = new AbortController();
      const real = track(call({ signal: controller.signal }));
      const member = objects === 'one object' && !terms.items ? members.get(line) : {};
      if (!line.some((wait) => wait.member === member)) member.turn = model.clock++;
      line.push(waits[waits.push({ outcome: 'pending', ...terms, member, controller, real }) - 1]);
    };
    const pick = (list, n) => list[n % list.length];
    const placesOf = (line) => new Set(line.map(({ member }) => member)).size;
    const knownIds = new Map();
    /** All of the failed items, or some of those that have ever been listed. */
    async function selectFailed(n) {
      const listed = await collect(shared.failed());
      listed.forEach(({ id }, index) => knownIds.set(id, model.failed[index]));
      if (n % 2 === 0) return { ids: 'all' as const, items: [...model.failed] };
      const ids = [...knownIds.keys()].filter((_, index) => (index + n) % 3 > 0);
      return { ids, items: ids.map((id) => knownIds.get(id)) };
    }
    const placesIn = (line) => world.admin.zcard(world.key(line));
    const endDelays = () => world.endDelays().then(() => shared.status());

    for (const [value, [name, n]] of steps.entries()) {
      const queue = objects === 'one object' ? shared : open(n);
      // In a longer line, a `retryFailed` learns that its items are gone only at a renewal.
      if (model.producers.length >= 16 && ['enqueue', 'retryFailed'].includes(name)) continue;
      if (name === 'enqueue') start(model.producers, { value }, (it) => queue.enqueue(value, it));
      else if (name === 'receive') start(model.consumers, {}, (it) => queue.receive(it));
      else if (name === 'tryEnqueue') {
        expect(await queue.tryEnqueue(value)).toBe(model.hasRoom && !model.isCompleted);
        if (model.hasRoom && !model.isCompleted) model.add(value);
      } else if (name === 'removeFailed') {
        const { items, ids } = await selectFailed(n);
        expect(await queue.removeFailed(ids)).toBe(model.removeFailed(items));
      } else if (name === 'retryFailed') {
        // A retry that waits would take turns with the one object's items, and the model has no turns.
        if (objects === 'one object' && model.producers.length > 0) continue;
        const { items, ids } = await selectFailed(n);
        start(model.producers, { items, movedCount: 0 }, (it) => queue.retryFailed(ids, it));
      } else if (name === 'completeAdding') {
        await queue.completeAdding();
        model.isCompleted = true;
      } else if (name === 'endDelays') {
        await endDelays();
        model.putBack(model.delayed.splice(0));
      } else if (name === 'abort') {
        const line = n % 2 ? model.producers : model.consumers;
        for (const wait of line.splice((n >> 1) % line.length, 1)) {
          wait.controller.abort();
          wait.outcome = 'AbortError';
        }
      } else if (model.active.length > 0) {
        const item = pick(model.active, n);
        await item.wait.real.value[name]();
        model.settle(item, name);
      }
      const heldCount = model.active.length;
      model.serve();
      const delivered = model.active.slice(heldCount);
      if (objects !== 'one object' && delivered.length > 1) await pairAsDelivered(delivered);
      await flush();
      const observe = async () => ({
        places: [await placesIn('producers'), await placesIn('consumers')],
        outcomes: waits.map(({ real }) => outcomeOf(real)),
      });
      await expect.poll(observe, { timeout: 5000 }).toEqual({
        places: [placesOf(model.producers), placesOf(model.consumers)],
        outcomes: waits.map(({ outcome }) => outcome),
      });
      // This comes last, because any command could wake a waiter that had been forgotten.
      await expect
        .poll(() => shared.status(), { timeout: 5000 })
        .toEqual({
          readyCount: model.ready.length + model.delayed.length,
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
    await endDelays();
    await expect.poll(world.kinds).not.toContain('leases');
    await shared.delete();
  });
  // A failure prints its seed.
  await fc.assert(property, {
    numRuns: 26,
    examples: [[{ maxCount: 2, retryDelay: LONG }, RETRY_FOR_WAITING_CONSUMERS]],
    endOnFailure: true,
  });
});
