// Runs the cache of docs/recipes.md on a database whose answers the test controls.
import { AsyncSingleFlight } from '@asyncex/lazy';
import { waitFor } from '@asyncex/tasks';
import { transformSync } from 'esbuild';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { deferred, track } from './support/async.js';
import { markedBlock } from './support/manual.js';

const [source] = /^const cache = .*?^function invalidate.*?^}$/ms.exec(markedBlock('cache'));
const { code } = transformSync(source, { loader: 'ts' });

function createCache() {
  const queries = [];
  const query = (_, signal) => queries[queries.push({ ...deferred(), signal }) - 1].promise;
  const body = `${code}\nreturn { getUser, invalidate };`;
  const recipe = new Function('AsyncSingleFlight', 'waitFor', 'query', body);
  return { queries, ...recipe(AsyncSingleFlight, waitFor, query) };
}

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

it.each([
  ['before', [0, 1]],
  ['after', [1, 0]],
])('a query from before a write is never cached, if it ends %s the next', async (_, order) => {
  const { queries, getUser, invalidate } = createCache();
  const reads = [getUser(1)];
  invalidate(1);
  reads.push(getUser(1));
  for (const index of order) {
    queries[index].resolve(['old', 'new'][index]);
    await reads[index];
  }
  expect(await Promise.all([...reads, getUser(1)])).toEqual(['old', 'new', 'new']);
  expect(queries).toHaveLength(2);
});

it('a query that its callers have abandoned stores nothing', async () => {
  const { queries, getUser } = createCache();
  const impatient = track(getUser(1, 10));
  await vi.advanceTimersByTimeAsync(10);
  queries[0].resolve('late');
  await vi.advanceTimersByTimeAsync(0);
  const next = getUser(1);
  queries[1].resolve('fresh');
  expect([impatient.status, await next]).toEqual(['rejected', 'fresh']);
});

it('a query that hangs is replaced, although its callers always overlap', async () => {
  const { queries, getUser } = createCache();
  let last;
  for (let second = 0; second < 6; second++) {
    last = track(getUser(1, 1500));
    await vi.advanceTimersByTimeAsync(1000);
  }
  expect(queries.map(({ signal }) => signal.aborted)).toEqual([true, false]);
  queries[1].resolve('answered');
  await last.settled;
  expect(last.value).toBe('answered');
});
