import { AsyncBarrier } from '@asyncex/barrier';
import { AsyncContext } from '@asyncex/context';
import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { AsyncSingleFlight } from '@asyncex/lazy';
import { AsyncRateLimiter } from '@asyncex/rate-limiter';
import { DeferralManager, firstMatch, mapAll, PauseTokenSource, waitFor } from '@asyncex/tasks';
import { vi } from 'vitest';
import { AsyncContextThread, fixture } from '../../context/built.js';
import { deferred } from '../../support/async.js';
import { guardRows, withOptions, type Row } from '../row.js';
import { idleRow } from './locks.js';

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

/** The row of a function that waits for work, which `open` finishes. */
const awaitingWork = (name, wait, traits = {}): Row => ({
  name,
  freesAll: true,
  opensLater: true,
  isStandalone: true,
  ...traits,
  create() {
    const work = deferred();
    return {
      wait: (options) => wait(work.promise, options),
      open: () => work.resolve((work.isDone = true)),
      isOpen: () => !!work.isDone,
    };
  },
});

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
  {
    name: 'PauseToken.waitWhilePaused',
    freesAll: true,
    create(options) {
      const source = Object.assign(new PauseTokenSource(options), { isPaused: true });
      return {
        primitive: source,
        wait: (options) => source.token.waitWhilePaused(options),
        open: () => (source.isPaused = false),
        isOpen: () => !source.token.isPaused,
      };
    },
  },
  {
    name: 'DeferralManager.waitForDeferrals',
    freesAll: true,
    create(options) {
      const manager = new DeferralManager(options);
      const deferral = manager.getDeferral();
      return {
        primitive: manager,
        wait: (options) => manager.waitForDeferrals(options),
        open: () => deferral.release(),
        isOpen: () => !deferral.isHeld,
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
    'mapAll',
    (work, options) =>
      mapAll(
        [work],
        (item, signal) => waitFor(item, { signal }),
        withOptions(options, { concurrency: 1 }),
      ),
    { forgets: true },
  ),
  awaitingWork('waitFor', waitFor),
  // These start their work themselves, so it cannot be done before they wait.
  awaitingWork(
    'firstMatch',
    (work, options) => firstMatch([(signal) => waitFor(work, { signal })], Boolean, options),
    {
      forgets: true,
    },
  ),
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
