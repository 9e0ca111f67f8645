import { mapAll, mapConcurrent } from '@asyncex/tasks';
import pMap, { pMapIterable, pMapSkip } from 'p-map';
import { describe, expect, it, vi } from 'vitest';
import { after, outcomes, pass, sleep } from './timing.js';

describe('p-map', () => {
  const concurrency = 2;
  const failAfter = (seconds) => sleep(seconds * 1000).then(() => Promise.reject(seconds));

  it('maps in order, with the index third', async () => {
    const [theirs, ours] = await outcomes(
      () => pMap([3, 1, 1], (n, index) => sleep(n * 1000, [n, index]), { concurrency }),
      () => mapAll([3, 1, 1], (n, _, index) => sleep(n * 1000, [n, index]), { concurrency }),
    );
    expect([theirs, ours[1]]).toEqual([ours, 3]);
  });

  it('awaits items and skips results, which we leave to the caller', async () => {
    const items = [1, 2].map((n) => Promise.resolve(n));
    expect(await pMap(items, (n) => (n > 1 ? n : pMapSkip))).toEqual([2]);
    expect(await mapAll(items, (item) => item instanceof Promise, { concurrency })).toEqual([
      true,
      true,
    ]);
    expect(
      (await mapAll(items, async (n) => await n, { concurrency })).filter((n) => n > 1),
    ).toEqual([2]);
  });

  it.each([
    [true, [1, 1], [1, 3]],
    [false, [[3, 1], 3], [[3, 1], 3]],
  ])('fails with stopOnError %s', async (stopOnError, ...expected) => {
    const ways = [pMap, mapAll].map(
      (map) => () => map([3, 1], failAfter, { concurrency, stopOnError }),
    );
    expect(await outcomes(...ways)).toEqual(expected);
  });

  it('does not wait for its calls at an abort', async () => {
    const controller = new AbortController();
    setTimeout(() => controller.abort('stop'), 1000);
    const options = { concurrency, signal: controller.signal };
    const ways = [pMap, mapAll].map((map) => () => map([3000], sleep, options));
    expect(await outcomes(...ways)).toEqual([
      ['stop', 1],
      ['stop', 3],
    ]);
  });

  it('reads ahead by `backpressure`', async () => {
    const readBy = async (map, options) => {
      const fn = vi.fn((n) => sleep(n === 0 ? 60_000 : 1));
      const results = map([...Array(20).keys()], fn, { concurrency, ...options });
      void results[Symbol.asyncIterator]().next();
      await pass(1000);
      return fn.mock.calls.length;
    };
    expect([
      await readBy(pMapIterable, { backpressure: 5 }),
      await readBy(mapConcurrent, { buffer: 3 }),
    ]).toEqual([5, 5]);
  });

  it('needs a concurrency only in asyncex, which may be Infinity', async () => {
    const [theirs, unlimited, missing] = await outcomes(
      () => pMap([1000, 1000, 1000], (ms) => sleep(ms, ms)),
      () => mapAll([1000, 1000, 1000], (ms) => sleep(ms, ms), { concurrency: Infinity }),
      () => mapAll([1000], (ms) => sleep(ms), {} as any),
    );
    expect([theirs, unlimited[1], missing]).toEqual([unlimited, 1, ['TypeError', 0]]);
  });

  it.each(['failure', 'abort'])(
    'aborts the running calls and starts no more: %s',
    async (cause) => {
      const controller = new AbortController();
      const options = { concurrency, signal: controller.signal };
      if (cause === 'abort') void after(1, () => controller.abort(1));
      const calls = { theirs: [], ours: [] };
      const fnOf = (seen) => (item, second) => {
        seen.push(second);
        return item === cause ? failAfter(1) : sleep(3000);
      };
      const items = ['failure', 'slow', 'never started'];
      await outcomes(
        () => pMap(items, fnOf(calls.theirs), options),
        () => mapAll(items, fnOf(calls.ours), options),
      );
      expect([calls.theirs, calls.ours.length, calls.ours[1].aborted]).toEqual([[0, 1], 2, true]);
    },
  );

  it('streams results in order, with an index only in p-map', async () => {
    const collect = (map) => async () => {
      const results = [];
      const fn = (n, ...rest) => sleep(n * 1000, [n, rest.find(Number.isInteger)]);
      for await (const result of map([2, 1], fn, { concurrency })) results.push(result);
      return results;
    };
    const [[theirs], [ours]] = await outcomes(collect(pMapIterable), collect(mapConcurrent));
    expect([theirs.flat(), ours.flat()]).toEqual([
      [2, 0, 1, 1],
      [2, undefined, 1, undefined],
    ]);
  });
});
