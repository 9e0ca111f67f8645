// Locks whose waits can be cancelled, though none is. Each maker gives `task(count)`, which takes and
// releases the lock `count` times.

const timeout = 60_000;
const nothing = async () => {};

const repeat = (step) => async (count) => {
  for (let i = 0; i < count; i++) await step();
};

const holding = (acquire, release) => async (count) => {
  for (let i = 0; i < count; i++) release(await acquire());
};

async function ours(optionsOf) {
  const lock = new (await import('@asyncex/lock')).AsyncLock();
  return holding(
    () => lock.lock(optionsOf()),
    (guard) => guard.release(),
  );
}

export const timedLocks = {
  asyncex: () => ours(() => ({ timeout })),
  async 'async-mutex'() {
    const { Mutex, withTimeout } = await import('async-mutex');
    const mutex = withTimeout(new Mutex(), timeout);
    return holding(
      () => mutex.acquire(),
      (release) => release(),
    );
  },
  async 'await-lock'() {
    const lock = new (await import('await-lock')).default();
    return holding(
      () => lock.acquireAsync({ timeout }),
      () => lock.release(),
    );
  },
  async 'async-lock'() {
    const lock = new (await import('async-lock')).default();
    return repeat(() => lock.acquire('key', nothing, { timeout }));
  },
};

export const abortableLocks = {
  asyncex: () => ours(() => ({ signal: new AbortController().signal })),
  async '@esfx/async-mutex'() {
    const mutex = new (await import('@esfx/async-mutex')).AsyncMutex();
    const { CancelToken } = await import('@esfx/canceltoken');
    return holding(
      () => mutex.lock(CancelToken.from(new AbortController().signal)),
      (handle) => handle.unlock(),
    );
  },
  async 'p-queue'() {
    const queue = new (await import('p-queue')).default({ concurrency: 1 });
    return repeat(() => queue.add(nothing, { signal: new AbortController().signal }));
  },
};
