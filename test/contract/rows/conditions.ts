import { AsyncConditionVariable, AsyncLock } from '@asyncex/condition-variable';
import { AsyncMonitor } from '@asyncex/monitor';
import { expect } from 'vitest';
import type { Row } from '../row.js';

const conditions = {
  AsyncConditionVariable(options) {
    const lock = new AsyncLock({ order: options?.order });
    const condition = new AsyncConditionVariable(lock, options);
    return {
      primitive: condition,
      enter: () => lock.tryLock() ?? lock.lock(),
      isEntered: () => lock.isLocked,
      notify: () => condition.notify(),
    };
  },
  AsyncMonitor(options) {
    const monitor = new AsyncMonitor(options);
    return {
      primitive: monitor,
      enter: () => monitor.tryEnter() ?? monitor.enter(),
      isEntered: () => monitor.isEntered,
      notify: () => monitor.pulse(),
    };
  },
};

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

export default Object.entries(conditions).flatMap(rowsOf);
