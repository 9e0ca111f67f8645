import { AsyncConditionVariable, AsyncLock } from '@asyncex/condition-variable';
import { AsyncMonitor } from '@asyncex/monitor';
import { expect } from 'vitest';
import type { Row } from '../row.js';

const conditionsOf = (Lock, ConditionVariable, Monitor) => ({
  [ConditionVariable.name](options) {
    const lock = new Lock({ order: options?.order });
    const condition = new ConditionVariable(lock, options);
    return {
      primitive: condition,
      enter: () => lock.tryLock() ?? lock.lock(),
      isEntered: () => lock.isLocked,
      notify: () => condition.notify(),
    };
  },
  [Monitor.name](options) {
    const monitor = new Monitor(options);
    return {
      primitive: monitor,
      enter: () => monitor.tryEnter() ?? monitor.enter(),
      isEntered: () => monitor.isEntered,
      notify: () => monitor.pulse(),
    };
  },
});

function rowsOf([kind, make]): Row[] {
  const rowOf = (method): Row => ({
    name: `${kind}.${method}`,
    forgets: method === 'wait',
    retakesLock: true,
    create(options) {
      const { primitive, enter, isEntered, notify } = make(options);
      let tokens = 0;
      const takeToken = () => tokens > 0 && tokens--;
      const waitUnder = (guard, options) =>
        primitive[method](...(method === 'wait' ? [] : [takeToken]), options).finally(() => {
          expect([guard.isHeld, isEntered()]).toEqual([true, true]);
          guard.release();
        });
      return {
        primitive,
        wait(options) {
          const entry = enter();
          return entry.then
            ? entry.then((guard) => waitUnder(guard, options))
            : waitUnder(entry, options);
        },
        open() {
          if (method === 'waitUntil') tokens++;
          notify();
        },
        isOpen: () => tokens > 0 && !isEntered(),
      };
    },
  });
  return [rowOf('wait'), rowOf('waitUntil')];
}

/** The rows of a condition variable and a monitor, given the classes of the lock and of those two. */
export const conditionRows = (Lock, ConditionVariable, Monitor) =>
  Object.entries(conditionsOf(Lock, ConditionVariable, Monitor)).flatMap(rowsOf);

export default conditionRows(AsyncLock, AsyncConditionVariable, AsyncMonitor);
