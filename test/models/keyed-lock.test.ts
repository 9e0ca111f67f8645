import { AsyncKeyedLock, byPriority, lifo } from '@asyncex/keyed-lock';
import fc from 'fast-check';
import { expect } from 'vitest';
import { flush } from '../support/async.js';
import { checkProperty } from './property.js';
import { checkModel, release, waitUntilIdle } from './harness/check.js';
import { failure, Model, ModelGuard, runGuarded, type Options } from './harness/model.js';

const IDS = ['a', NaN, Symbol('id'), {}, undefined];
/** By default the first three are one id, and the last is refused. */
const FEW_IDS = [7, '7', 7n, NaN, Symbol('id'), ['a']];

class KeyedLockModel extends Model {
  /** An entry for each guard that is held. */
  #holds = [];

  constructor(
    settings,
    readonly limits,
  ) {
    super(settings);
  }

  get size() {
    return new Set(this.#holds.map(({ line }) => line)).size;
  }

  isLocked(id) {
    return this.#holderCount(this.#lineOf(id)) > 0;
  }

  lock(id, options?: Options) {
    try {
      // A signal that has aborted is looked at before the id.
      if (options?.signal?.aborted && !options.tryFirst) throw options.signal.reason;
      return this.ask(this.#request(id), options);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  tryLock(id) {
    return this.tryAsk(this.#request(id));
  }

  withLock(id, fn, options?: Options) {
    return runGuarded(this.lock(id, options), fn);
  }

  waitUntilIdle(options?: Options) {
    return this.askIdle(() => this.size === 0, options);
  }

  /** The same number for all the values that are one id. */
  #lineOf(id) {
    const index = FEW_IDS.findIndex((each) => Object.is(each, id));
    if (this.limits.byIdentity) return index;
    if (Array.isArray(id)) throw failure('TypeError');
    return index < 3 ? 0 : index;
  }

  #holderCount(line) {
    return this.#holds.filter((hold) => hold.line === line).length;
  }

  #request(id) {
    const { permits = 1, maxWaitersPerId = Infinity } = this.limits;
    const line = this.#lineOf(id);
    return {
      line,
      canGo: () => this.#holderCount(line) < permits,
      isRefused: () => this.inLine(line).length >= maxWaitersPerId,
      go: () => {
        const hold = { line };
        this.#holds.push(hold);
        return new ModelGuard(() => {
          this.#holds = this.#holds.filter((other) => other !== hold);
          this.serve();
        });
      },
    };
  }
}

// The harness acts inside abort listeners unless there is a `maxWaiters`. Just when an aborted wait
// stops counting is not promised, so a limit for each id is tried only beside a `maxWaiters`.
const limitsOf = (pick) => ({
  permits: pick.of(undefined, 1, 2, 3),
  byIdentity: pick.of(undefined, true),
  maxWaitersPerId: pick.settings.maxWaiters < Infinity ? pick.of(undefined, 1, 2, 0) : undefined,
});

checkModel('AsyncKeyedLock', {
  product: (options, pick) => new AsyncKeyedLock({ ...options, ...limitsOf(pick) }),
  model: (settings, pick) => new KeyedLockModel(settings, limitsOf(pick)),
  observe: (lock) => [lock.size, FEW_IDS.slice(0, -1).map((id) => lock.isLocked(id))],
  actions: {
    waitUntilIdle,
    lock: { weight: 10, run: (lock, pick) => lock.lock(pick.of(...FEW_IDS), pick.options()) },
    tryLock: (lock, pick) => lock.tryLock(pick.of(...FEW_IDS)),
    withLock: {
      lane: 'withLock',
      run: (lock, pick) => lock.withLock(pick.of(...FEW_IDS), () => lock.size, pick.options()),
    },
    release,
  },
});

// Which id `lockAll` takes first is not promised, so it is held to what must be true of any order.
const ids = fc.array(fc.constantFrom(...IDS), { maxLength: 5 });
const step = fc.oneof(
  { weight: 4, arbitrary: fc.record({ ids, signal: fc.nat(3), priority: fc.nat(2) }) },
  { weight: 3, arbitrary: fc.record({ release: fc.nat() }) },
  { weight: 1, arbitrary: fc.record({ abort: fc.nat(3), release: fc.option(fc.nat()) }) },
);

checkProperty(
  'lockAll excludes, never deadlocks, and keeps nothing when it fails',
  [
    fc.constantFrom(undefined, lifo, byPriority),
    fc.constantFrom(1, 1, 2, 3),
    fc.array(step, { maxLength: 40, size: 'max' }),
  ],
  async (order, permits, steps) => {
    const lock = new AsyncKeyedLock({ order, permits, byIdentity: true });
    const holds = [];
    const pending = new Set<{ ids: unknown[]; signal: AbortSignal }>();
    const faults = [];
    let onAbort;
    const newController = () => {
      const controller = new AbortController();
      controller.signal.addEventListener('abort', () => onAbort());
      return controller;
    };
    const controllers = Array.from({ length: 4 }, newController);
    const releaseOne = (dice) => holds.splice(dice % holds.length, 1)[0]?.guard.release();

    function ask({ ids, signal: index, priority }) {
      const call = { ids: [...new Set(ids)], signal: controllers[index].signal };
      const options = { signal: call.signal, priority: order && priority };
      pending.add(call);
      (ids.length === 1 ? lock.lock(ids[0], options) : lock.lockAll(ids, options))
        .then(
          (guard) => {
            if (call.signal.aborted) faults.push('granted after its abort');
            holds.push({ guard, ids: call.ids });
          },
          (reason) => reason === 'stop' || faults.push(reason),
        )
        .finally(() => pending.delete(call));
    }

    async function check() {
      await flush();
      const held = holds.flatMap(({ ids }) => ids);
      const named = [...held, ...[...pending].flatMap(({ ids }) => ids)];
      expect(faults).toEqual([]);
      const holderCounts = IDS.map((id) => held.filter((each) => Object.is(each, id)).length);
      expect(Math.max(...holderCounts), 'holders of one id').toBeLessThanOrEqual(permits);
      expect(held.every((id) => lock.isLocked(id))).toBe(true);
      expect(IDS.filter((id) => lock.isLocked(id) && !named.includes(id))).toEqual([]);
      expect(lock.waiterCount).toBe(pending.size);
      if (holds.length === 0) expect(pending.size, 'waits with nobody to end them').toBe(0);
    }

    for (const step of steps) {
      if ('ids' in step) {
        ask(step);
      } else if ('abort' in step) {
        onAbort = () => step.release === null || releaseOne(step.release);
        controllers.splice(step.abort, 1, newController())[0].abort('stop');
      } else {
        releaseOne(step.release);
      }
      await check();
    }
    while (holds.length > 0) {
      releaseOne(0);
      await check();
    }
    expect(lock.size).toBe(0);
  },
);
