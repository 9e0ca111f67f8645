import { startSharedTimer, type Read, type Watch } from '@asyncex/core/internal';
import type { Store } from './stores.js';

/**
 * Implements `linger`: wraps `read` so that it waits for a whole batch. The read becomes ready when
 * there are `max` items, when `ms` have passed since it could first have taken an item, or when its
 * timeout passes. The items stay in the store until then. `serve` must make the queue check its
 * waiting reads again.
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
  let timer: Pick<Watch, 'stop'> | undefined;
  const stopTimer = (): void => timer?.stop();
  const stopLingering = (): void => {
    // With a custom `order`, another read may have gone first and emptied the store. In that case,
    // this read waits another `ms` for a full batch, counted from when the next item arrives.
    isDue = store.size > 0;
    stopTimer();
    timer = undefined;
    serve();
  };
  return {
    isReady(count): boolean {
      if (count >= max || isDue) return true;
      // Start the timer only once the read has joined the queue of waiters. Until then the read can
      // still be rejected, for example by `maxWaiters`, and nothing would stop the timer.
      if (isWaiting) timer ??= startSharedTimer(ms, stopLingering);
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
