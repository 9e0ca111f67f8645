import { contestants, together } from './in-thread/tasks.js';

const ITEMS = Array.from({ length: 100_000 }, (_, i) => i);
const nothing = async () => {};

/** Each gives `(items, fn, concurrency) => promise of an array`. */
const maps = {
  async asyncex() {
    const { mapAll } = await import('@asyncex/tasks');
    return (items, fn, concurrency) => mapAll(items, fn, { concurrency });
  },
  async 'p-map'() {
    const { default: pMap } = await import('p-map');
    return (items, fn, concurrency) => pMap(items, fn, { concurrency });
  },
};

/** The same, for an `fn` that takes a signal of its own. */
const abortableMaps = {
  asyncex: maps.asyncex,
  async 'p-map, with a controller for each item'() {
    const map = await maps['p-map']();
    return (items, fn, concurrency) =>
      map(items, (item) => fn(item, new AbortController().signal), concurrency);
  },
};

const mapping = (id, what, makers, fn, concurrency) => ({
  id,
  title: `\`mapAll\` over 100,000 items, ${what}`,
  operations: ITEMS.length,
  rounds: makers === maps ? 3 : 1,
  contestants: contestants(makers, Object.keys(makers), (map) => async () => {
    const results = await map(ITEMS, fn, concurrency);
    if (results.at(-1) !== 2 * ITEMS.at(-1)) throw new Error('The last result is wrong');
  }),
});

const double = async (n) => n * 2;
const doubleUnlessAborted = async (n, signal) => (signal.aborted ? NaN : n * 2);

/** Each gives `(id, fn) => promise`. */
const flights = {
  async asyncex() {
    const flights = new (await import('@asyncex/lazy')).AsyncSingleFlight();
    return (id, fn) => flights.run(id, fn);
  },
  'baseline: a Map of promises, which cannot cancel'() {
    const running = new Map();
    return (id, fn) => {
      if (!running.has(id))
        running.set(
          id,
          fn().finally(() => running.delete(id)),
        );
      return running.get(id);
    };
  },
};

export default [
  {
    ...mapping('map-all', '16 at a time', maps, double, 16),
    targets: [{ faster: 1.5, than: 'p-map' }],
    summary: { title: 'An item of `mapAll`, 16 at a time', peers: ['p-map'] },
  },
  mapping('map-all-wide', 'all at once', maps, double, Infinity),
  mapping('map-all-signal', '16 at a time, with signals', abortableMaps, doubleUnlessAborted, 16),
  mapping(
    'map-all-signal-wide',
    'all at once, with signals',
    abortableMaps,
    doubleUnlessAborted,
    Infinity,
  ),
  {
    id: 'map-all-uneven',
    title: '`mapAll` over 100 items, 8 at a time, of which every tenth takes 100 ms and the rest 5',
    unit: 'ms',
    rounds: 3,
    contestants: Object.fromEntries(
      Object.entries(maps).map(([name, make]) => [
        name,
        async () => {
          const map = await make();
          const work = (i) => new Promise((resolve) => setTimeout(resolve, i % 10 ? 5 : 100));
          return {
            async measure() {
              const start = performance.now();
              await map(ITEMS.slice(0, 100), work, 8);
              return performance.now() - start;
            },
          };
        },
      ]),
    ),
  },
  {
    id: 'single-flight',
    title: 'Single flight: 1,000 callers on 10 ids',
    operations: 1000,
    rounds: 3,
    contestants: contestants(
      flights,
      Object.keys(flights),
      (run) => () => together(1000, (i) => run(i % 10, nothing)),
    ),
  },
];
