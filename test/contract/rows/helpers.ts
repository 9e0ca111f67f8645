import { AsyncBarrier } from '@asyncex/barrier';
import { AsyncContext } from '@asyncex/context';
import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncSingleFlight } from '@asyncex/lazy';
import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import { waitFor } from '@asyncex/tasks';
import { vi } from 'vitest';
import { AsyncContextThread, fixture } from '../../context/built.js';
import { deferred } from '../../support/async.js';
import { guardRows, type Row } from '../row.js';
import { idleRow } from './locks.js';
import { awaitingWork } from './tasks.js';

const keyedLock = (blockedId, ids?) => (options) => {
  const lock = new AsyncKeyedLock(options);
  return {
    primitive: lock,
    blocker: lock.tryLock(blockedId),
    lock: (options) => (ids ? lock.lockAll(ids, options) : lock.lock(blockedId, options)),
    withLock: (fn, options) => lock.withLock(blockedId, fn, options),
    tryTake: () => lock.tryLock(blockedId),
    isOpen: () => lock.size === 0,
  };
};

/** Its clock moves only in `open`, and its interval is longer than any timeout. */
const rateLimiterRow = (method, wait): Row => ({
  name: `AsyncRateLimiter.${method}`,
  hasTimer: true,
  create(options) {
    const interval = 2 ** 40;
    const limiter = new AsyncRateLimiter(1, interval, options);
    let now = 0;
    const clock = vi.spyOn(performance, 'now').mockImplementation(() => now);
    limiter.tryWait();
    return {
      primitive: limiter,
      wait: (options) => wait(limiter, options),
      open() {
        now += interval;
        // Any call looks at the clock.
        limiter.tryWait(0);
      },
      isOpen: () => limiter.currentCount === 1,
      tryTake: () => limiter.tryWait(),
      close: () => clock.mockRestore(),
    };
  },
});

let jobs;
const onThread = { forgets: true, opensLater: true, isStandalone: true };

export default [
  ...guardRows(['AsyncKeyedLock.lock', 'AsyncKeyedLock.withLock'], keyedLock('a')),
  ...guardRows(['AsyncKeyedLock.lockAll, at its first id'], keyedLock('a', ['a', 'b'])),
  // The first caller takes "a" at once, so no order can put another ahead of it.
  ...guardRows(['AsyncKeyedLock.lockAll, at its last id'], keyedLock('b', ['a', 'b']), {
    isUnordered: true,
  }),
  {
    name: 'AsyncBarrier.signalAndWait',
    freesAll: true,
    create(options) {
      const barrier = new AsyncBarrier(100, options);
      return {
        primitive: barrier,
        wait: (options) => barrier.signalAndWait(options),
        open() {
          while (barrier.participantCount > 1 && barrier.currentPhaseNumber === 0) {
            barrier.removeParticipants();
          }
        },
        isOpen: () => barrier.participantCount === 1,
      };
    },
  },
  idleRow(AsyncKeyedLock, [], (lock) => lock.tryLock('a')),
  rateLimiterRow('wait', (limiter, options) => limiter.wait(options)),
  rateLimiterRow('run', (limiter, options) => limiter.run(() => {}, options)),
  {
    name: 'AsyncSingleFlight.run',
    freesAll: true,
    opensLater: true,
    forgets: true,
    create(options) {
      const flights = new AsyncSingleFlight(options);
      const work = deferred();
      return {
        primitive: flights,
        wait: (options) => flights.run('id', () => work.promise, options),
        open: () => work.resolve((work.isDone = true)),
        isOpen: () => !!work.isDone,
      };
    },
  },
  awaitingWork(
    'AsyncContext.run',
    (work, options) => AsyncContext.run(({ signal }) => waitFor(work, { signal }), options),
    { forgets: true },
  ),
  {
    name: 'AsyncContextThread.run',
    ...onThread,
    // The job remembers only its latest call.
    waitsAlone: true,
    create() {
      jobs ??= new AsyncContextThread(fixture('jobs.js'));
      return {
        wait: (options) => jobs.run('untilReleased', [], options),
        open: () => jobs.runSync('releaseWith'),
        isOpen: () => false,
      };
    },
  },
  {
    name: 'AsyncContextThread.join',
    ...onThread,
    freesAll: true,
    create() {
      const thread = new AsyncContextThread(fixture('jobs.js'));
      const busy = new AbortController();
      thread.run('never', [], { signal: busy.signal }).catch(() => {});
      return {
        wait: (options) => thread.join(options),
        open: () => busy.abort(),
        isOpen: () => false,
        close() {
          busy.abort();
          return thread.join();
        },
      };
    },
  },
] satisfies Row[];
