import { Watch, type Read } from '@asyncex/core/internal';
import type { Store } from './stores.js';

/**
 * Makes `read` wait for a whole batch. It becomes ready when there are `max` items, when `ms` have
 * passed since it could have taken one, or when its wait's timeout passes. The items stay in the
 * store meanwhile. `serve` must make the queue ask its waiting reads again whether they are ready.
 */
export function lingering<T, Result>(
  read: Read<T, Result>,
  max: number,
  ms: number,
  store: Store<T>,
  serve: () => void,
): Read<T, Result> {
  let isWaiting = false;
  let isDue = false;
  let timer: Watch | undefined;
  const stopTimer = (): void => timer?.stop();
  const stopLingering = (): void => {
    // An order may have let another read take the items. Then the next item starts the time anew.
    isDue = store.size > 0;
    stopTimer();
    timer = undefined;
    serve();
  };
  return {
    isReady(count): boolean {
      if (count >= max || isDue) return true;
      // A read that is not yet waiting may still be refused a place, and would never stop its timer.
      if (isWaiting) timer ??= new Watch(undefined, ms, stopLingering);
      return false;
    },
    take(supply): Result {
      stopTimer();
      return read.take(supply);
    },
    end(error, hasFailed): Result {
      stopTimer();
      return read.end(error, hasFailed);
    },
    onWait(waiter): void {
      isWaiting = true;
      read.onWait?.(waiter);
    },
    onTimeout: stopLingering,
    onLeave: stopTimer,
  };
}
