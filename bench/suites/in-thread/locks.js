// Each maker gives `task(count, work)`, which takes and releases the lock `count` times, the way the
// library's README does. With `work`, it awaits that while holding, so that others have to queue.

export const locks = {
  async asyncex() {
    const { AsyncLock } = await import('@asyncex/lock');
    const lock = new AsyncLock();
    return async (count, work) => {
      for (let i = 0; i < count; i++) {
        const guard = await lock.lock();
        if (work) await work;
        guard.release();
      }
    };
  },
  async 'async-mutex'() {
    const { Mutex } = await import('async-mutex');
    const mutex = new Mutex();
    return async (count, work) => {
      for (let i = 0; i < count; i++) {
        const release = await mutex.acquire();
        if (work) await work;
        release();
      }
    };
  },
  async '@esfx/async-mutex'() {
    const { AsyncMutex } = await import('@esfx/async-mutex');
    const mutex = new AsyncMutex();
    return async (count, work) => {
      for (let i = 0; i < count; i++) {
        const handle = await mutex.lock();
        if (work) await work;
        handle.unlock();
      }
    };
  },
  async 'await-lock'() {
    const { default: AwaitLock } = await import('await-lock');
    const lock = new AwaitLock();
    return unguarded(() => lock.acquireAsync(), lock);
  },
  'async-sema': () => semaphores['async-sema'](1),
  '@henrygd/semaphore': () => semaphores['@henrygd/semaphore'](1),
  'bare await': () => async (count) => {
    for (let i = 0; i < count; i++) await undefined;
  },
};

function unguarded(acquire, lock) {
  return async (count, work) => {
    for (let i = 0; i < count; i++) {
      await acquire();
      if (work) await work;
      lock.release();
    }
  };
}

export const semaphores = {
  async asyncex(permits = 10) {
    const { AsyncSemaphore } = await import('@asyncex/semaphore');
    const semaphore = new AsyncSemaphore(permits);
    return unguarded(() => semaphore.wait(), semaphore);
  },
  async 'async-mutex'(permits = 10) {
    const { Semaphore } = await import('async-mutex');
    const semaphore = new Semaphore(permits);
    return unguarded(() => semaphore.acquire(), semaphore);
  },
  async '@esfx/async-semaphore'(permits = 10) {
    const { AsyncSemaphore } = await import('@esfx/async-semaphore');
    const semaphore = new AsyncSemaphore(permits);
    return unguarded(() => semaphore.wait(), semaphore);
  },
  async 'async-sema'(permits = 10) {
    const { Sema } = await import('async-sema');
    const semaphore = new Sema(permits);
    return unguarded(() => semaphore.acquire(), semaphore);
  },
  async '@henrygd/semaphore'(permits = 10) {
    const { getSemaphore } = await import('@henrygd/semaphore');
    const semaphore = getSemaphore('key', permits);
    return unguarded(() => semaphore.acquire(), semaphore);
  },
};

/** Each maker gives a function that runs a callback under the lock. */
export const callbackLocks = {
  async asyncex() {
    const { AsyncLock } = await import('@asyncex/lock');
    const lock = new AsyncLock();
    return (fn) => lock.withLock(fn);
  },
  async 'async-mutex'() {
    const { Mutex } = await import('async-mutex');
    const mutex = new Mutex();
    return (fn) => mutex.runExclusive(fn);
  },
  async 'async-lock'() {
    const { default: AsyncLock } = await import('async-lock');
    const lock = new AsyncLock();
    return (fn) => lock.acquire('key', fn);
  },
  async 'p-limit'() {
    const { default: pLimit } = await import('p-limit');
    return pLimit(1);
  },
  async 'p-mutex'() {
    const { default: Mutex } = await import('p-mutex');
    const mutex = new Mutex();
    return (fn) => mutex.withLock(fn);
  },
};

const nothing = async () => {};

/** Each maker gives a function that puts a new lock in `kept[index]`, and runs a callback under it. */
export const newLocks = {
  async asyncex() {
    const { AsyncLock } = await import('@asyncex/lock');
    return (kept, index) => (kept[index] = new AsyncLock()).withLock(nothing);
  },
  async 'p-mutex'() {
    const { default: Mutex } = await import('p-mutex');
    return (kept, index) => (kept[index] = new Mutex()).withLock(nothing);
  },
  async 'async-mutex'() {
    const { Mutex } = await import('async-mutex');
    return (kept, index) => (kept[index] = new Mutex()).runExclusive(nothing);
  },
};
