import fc from 'fast-check';
import { expect, it } from 'vitest';
import { byPriority, lifo } from '../index.js';

// The models' queues are short. These are long enough for every path through the heap.
it.each([
  [lifo, (waiters) => waiters.at(-1)],
  [byPriority, (waiters) => waiters.toSorted((a, b) => b.priority - a.priority)[0]],
])('%o keeps its order through removals from anywhere', (createOrder, firstOf) => {
  const priority = fc.oneof(fc.nat(20), fc.constantFrom(Infinity, -Infinity, 0.5));
  const step = fc.record({ priority, removal: fc.option(fc.nat(), { freq: 2 }) });
  const property = fc.property(fc.array(step, { maxLength: 200, size: 'max' }), (steps) => {
    const order = createOrder();
    const waiters = [];
    const remove = (index) => order.remove(waiters.splice(index, 1)[0]);
    for (const { priority, removal } of steps) {
      waiters.push({ priority });
      order.add(waiters.at(-1));
      if (removal !== null) remove(removal % waiters.length);
    }
    while (waiters.length > 0) {
      if (order.first() !== firstOf(waiters)) return false;
      remove(waiters.indexOf(order.first()));
    }
    return order.first() === undefined;
  });
  expect(() => fc.assert(property, { seed: 1, numRuns: 100 })).not.toThrow();
});
