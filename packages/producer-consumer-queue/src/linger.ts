import { Watch, type Read } from '@asyncex/core/internal';
import { readMany } from './reads.js';
import type { Store } from './stores.js';

/**
 * Reads up to `max` items, once there are that many or `ms` have passed since it could have taken one.
 * It holds no item meanwhile. `onDue` is called when that time is up.
 */
export function readLingering<T>(
  max: number,
  ms: number,
  store: Store<T>,
  onDue: () => void,
): Read<T, T[]> {
  const { take, end } = readMany<T>(max);
  let isWaiting = false;
  let isDue = false;
  let timer: Watch | undefined;
  const stop = (): void => timer?.stop();
  const expire = (): void => {
    // An order may have let another read take the items. Then the next item starts the time anew.
    isDue = store.size > 0;
    timer = undefined;
    onDue();
  };
  return {
    isReady(count): boolean {
      if (count >= max || isDue) return true;
      // Not for a read that may yet be refused a place, which would never stop the timer.
      if (isWaiting) timer ??= new Watch(undefined, ms, expire);
      return false;
    },
    take: (store) => (stop(), take(store)),
    end: (error, hasFailed) => (stop(), end(error, hasFailed)),
    onWait: () => (isWaiting = true),
    onLeave: stop,
  };
}
