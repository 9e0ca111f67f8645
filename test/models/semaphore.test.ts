import { AsyncSemaphore } from '@asyncex/semaphore';
import { checkModel, release, waitUntilIdle } from './harness/check.js';
import { failure, Model, ModelGuard, runGuarded } from './harness/model.js';

class SemaphoreModel extends Model {
  underGuards = 0;
  guards = [];

  constructor(
    settings,
    public currentCount,
    readonly maxCount = Number.MAX_SAFE_INTEGER,
  ) {
    super(settings);
    this.limit = currentCount;
  }

  get activeCount() {
    return this.underGuards;
  }

  setLimit(given) {
    const limit = given === Infinity ? this.maxCount : given;
    if (limit > this.maxCount) throw failure('RangeError');
    this.#add(limit - this.limit);
    this.limit = limit;
    const isHopeless = ({ request }) => request.isGuarded && this.#isTooLarge(request.count);
    const hopeless = this.waiters.filter(isHopeless);
    if (hopeless.length > 0) {
      for (const waiter of this.waiters.filter(({ options }) => options.signal?.aborted)) {
        this.cancel(waiter, waiter.options.signal.reason);
      }
    }
    for (const waiter of hopeless) this.cancel(waiter, failure('RangeError'));
    this.serve();
  }

  #isTooLarge(count = 1) {
    return this.limit > 0 && count > this.limit && count > this.currentCount + this.underGuards;
  }

  async #refuse() {
    throw failure('RangeError');
  }

  wait(options) {
    if (options.count > this.maxCount) return this.#refuse();
    return this.ask(this.#request(options.count, undefined), options);
  }

  tryWait(count) {
    if (count > this.maxCount) throw failure('RangeError');
    return this.tryAsk(this.#request(count, true)) ?? false;
  }

  lock(options) {
    if (options.count > this.maxCount || this.#isTooLarge(options.count)) return this.#refuse();
    return this.ask(this.#guardedRequest(options.count), options);
  }

  tryLock(count) {
    if (count > this.maxCount) throw failure('RangeError');
    return this.tryAsk(this.#guardedRequest(count));
  }

  withLock(fn, options) {
    return runGuarded(this.lock(options), fn);
  }

  release(count = 1) {
    this.#add(count);
    this.serve();
  }

  #add(count) {
    const total = BigInt(this.currentCount) + BigInt(this.underGuards) + BigInt(count);
    if (total > this.maxCount) throw failure('RangeError');
    this.currentCount += count;
  }

  waitUntilIdle(options) {
    const isAwaited = () => this.waiters.some(({ request }) => request.isGuarded);
    return this.askIdle(() => !this.guards.some(({ isHeld }) => isHeld) && !isAwaited(), options);
  }

  reduce(count) {
    this.currentCount -= count;
  }

  #request(count = 1, result) {
    const go = () => {
      this.currentCount -= count;
      return result;
    };
    return { canGo: () => count <= this.currentCount, go };
  }

  #guardedRequest(count = 1) {
    const guard = new ModelGuard(() => {
      this.underGuards -= count;
      this.release(count);
    });
    const { canGo, go } = this.#request(count, guard);
    return {
      isGuarded: true,
      count,
      // It is idle from the moment that the last wait for a guard has left.
      onLeave: () => this.serve(9),
      canGo,
      go: () => ((this.underGuards += count), this.guards.push(guard), go()),
    };
  }
}

const count = (pick) => pick.of(undefined, 1, 1, 2, 2, 3, 4, 0);
const options = (pick) => ({ ...pick.options(), count: count(pick) });

checkModel('AsyncSemaphore', {
  product: (options, pick) =>
    new AsyncSemaphore(pick.of(0, 1, 3), { ...options, maxCount: pick.of(undefined, 3, 5) }),
  model: (settings, pick) =>
    new SemaphoreModel(settings, pick.of(0, 1, 3), pick.of(undefined, 3, 5)),
  observe: ({ currentCount, activeCount, limit }) => [currentCount, activeCount, limit],
  actions: {
    // Whether it resumes before or after a `wait` that the same step grants is not promised.
    waitUntilIdle: { ...waitUntilIdle, lane: 'idle' },
    wait: { weight: 4, run: (semaphore, pick) => semaphore.wait(options(pick)) },
    lock: { weight: 4, run: (semaphore, pick) => semaphore.lock(options(pick)) },
    withLock: {
      lane: 'withLock',
      run: (semaphore, pick) => semaphore.withLock(() => 'ran', options(pick)),
    },
    tryWait: { weight: 1, run: (semaphore, pick) => semaphore.tryWait(count(pick)) },
    tryLock: { weight: 1, run: (semaphore, pick) => semaphore.tryLock(count(pick)) },
    releaseGuard: release,
    release: { weight: 4, run: (semaphore, pick) => semaphore.release(count(pick)) },
    setLimit: (semaphore, pick) => semaphore.setLimit(pick.of(2, 0, 1, 4, Infinity)),
    reduce: { weight: 1, run: (semaphore, pick) => semaphore.reduce(pick.of(1, 2, 0)) },
  },
});
