import { AsyncConditionVariable, AsyncLock } from '@asyncex/condition-variable';
import { AsyncMonitor } from '@asyncex/monitor';
import { checkModel, release } from './harness/check.js';
import { failure, Model } from './harness/model.js';
import { LockModel } from './lock-model.js';

class ConditionModel extends Model {
  #isNotifyingOne = false;

  constructor(
    readonly lock,
    settings,
  ) {
    super(settings);
  }

  async wait(options) {
    await this.#sleep(this.#holder(), options, () => {});
  }

  async waitUntil(predicate, { signal, timeout, priority, tryFirst } = {}) {
    const guard = this.#holder();
    if (signal?.aborted && !tryFirst) throw signal.reason;
    if (predicate()) return;
    let waiter;
    let hasExpired = timeout === 0;
    const expire = () => {
      hasExpired = true;
      this.cancel(waiter, failure('TimeoutError'));
    };
    const timer = timeout && setTimeout(expire, timeout);
    try {
      if (signal?.aborted) throw signal.reason;
      do {
        if (hasExpired) throw failure('TimeoutError');
        await this.#sleep(guard, { signal, priority }, (queued) => (waiter = queued));
      } while (!predicate());
    } finally {
      clearTimeout(timer);
    }
  }

  notify() {
    this.#isNotifyingOne = true;
    this.wake(1);
  }

  notifyAll() {
    this.#isNotifyingOne = false;
    this.wake();
  }

  #holder() {
    const { holder, misuses } = this.lock;
    if (!holder || misuses.has(holder)) throw failure('InvalidStateError');
    return holder;
  }

  async #sleep(guard, options, onQueue) {
    const { lock } = this;
    let place, retaken;
    let tookNotification = false;
    const retake = () => {
      if (!guard.isHeld) return;
      const request = {
        isPinned: true,
        canGo: () => !lock.isLocked,
        go: () => (lock.holder = guard),
        onQueue: (waiter) => (place = waiter),
      };
      retaken = lock.ask(request, { priority: options?.priority }).catch(() => {});
    };
    const misuse = () => {
      for (const line of [this, lock]) line.cancel(place, 'misused');
      // A rejected wait takes no notification.
      if (tookNotification) this.notify();
    };
    const request = {
      canGo: () => false,
      onQueue(waiter) {
        onQueue((place = waiter));
        lock.misuses.set(guard, misuse);
        lock.free();
      },
      go: () => {
        tookNotification = this.#isNotifyingOne;
        retake();
      },
      onLeave: retake,
    };
    const outcome = this.ask(request, options);
    if (!place) return outcome;
    await outcome.catch(() => {});
    await retaken;
    lock.misuses.delete(guard);
    if (!guard.isHeld) throw failure('InvalidStateError');
    return outcome;
  }
}

/** One lock and its conditions, as one subject. The first condition makes it a monitor. */
function subjectOf(lock, conditions) {
  const all = [lock, ...conditions];
  return {
    lock,
    conditions,
    get waiterCount() {
      return all.reduce((sum, part) => sum + part.waiterCount, 0);
    },
    cancelWaiters: (reason) => all.reduce((sum, part) => sum + part.cancelWaiters(reason), 0),
  };
}

function monitorModel(settings) {
  const lock = new LockModel(settings);
  const condition = new ConditionModel(lock, settings);
  return Object.defineProperty(
    Object.assign(subjectOf(lock, [condition]), {
      enter: (options) => lock.lock(options),
      tryEnter: () => lock.tryLock(),
      wait: (options) => condition.wait(options),
      waitUntil: (predicate, options) => condition.waitUntil(predicate, options),
      pulse: () => condition.notify(),
      pulseAll: () => condition.notifyAll(),
    }),
    'isEntered',
    { get: () => lock.isLocked },
  );
}

/** A predicate that is false a few times, then true. */
function predicate(pick) {
  let checksLeft = pick.of(1, 2, 3, 0);
  return () => checksLeft-- === 0;
}

const either = ({ conditions }, pick) => conditions[pick.of(0, 0, 1)];

// These settle holding the lock, so the lock's order fixes theirs.
const waiting = (weight, run) => ({ weight, run, lane: null });

checkModel('AsyncConditionVariable', {
  product(options) {
    const lock = new AsyncLock(options);
    return subjectOf(
      lock,
      [0, 1].map(() => new AsyncConditionVariable(lock, options)),
    );
  },
  model(settings) {
    const lock = new LockModel(settings);
    return subjectOf(
      lock,
      [0, 1].map(() => new ConditionModel(lock, settings)),
    );
  },
  observe: ({ lock, conditions }) => [lock.isLocked, conditions.map((each) => each.waiterCount)],
  actions: {
    lock: { weight: 7, run: ({ lock }, pick) => lock.lock(pick.options()) },
    tryLock: { weight: 3, run: ({ lock }) => lock.tryLock() },
    release: { ...release, weight: 2 },
    wait: waiting(5, (subject, pick) => either(subject, pick).wait(pick.options())),
    waitUntil: waiting(5, (subject, pick) =>
      either(subject, pick).waitUntil(predicate(pick), pick.options()),
    ),
    notify: { weight: 4, run: (subject, pick) => either(subject, pick).notify() },
    notifyAll: { weight: 1, run: (subject, pick) => either(subject, pick).notifyAll() },
    cancelCondition: {
      weight: 0.5,
      run: (subject, pick) => either(subject, pick).cancelWaiters(),
    },
  },
});

checkModel('AsyncMonitor', {
  product: (options) => new AsyncMonitor(options),
  model: monitorModel,
  observe: (monitor) => monitor.isEntered,
  actions: {
    enter: { weight: 7, run: (monitor, pick) => monitor.enter(pick.options()) },
    tryEnter: { weight: 3, run: (monitor) => monitor.tryEnter() },
    release: { ...release, weight: 2 },
    wait: waiting(5, (monitor, pick) => monitor.wait(pick.options())),
    waitUntil: waiting(5, (monitor, pick) => monitor.waitUntil(predicate(pick), pick.options())),
    pulse: { weight: 4, run: (monitor) => monitor.pulse() },
    pulseAll: { weight: 1, run: (monitor) => monitor.pulseAll() },
  },
});
