import { AsyncConditionVariable } from '@asyncex/condition-variable';
import { AsyncLock, AsyncProducerConsumerQueue, AsyncRateLimiter, dequeueFromAny } from 'asyncex';
import type { AsyncContextThread } from '@asyncex/context';
import { holds, lock as required } from './typed-cjs.cjs';

const lock = new AsyncLock();
const seen: unknown[] = [
  await holds(),
  await holds(lock),
  new AsyncConditionVariable(required).waiterCount,
];
{
  using guard = await lock.lock();
  seen.push(guard.isHeld, lock.isLocked);
}
seen.push(lock.isLocked);

try {
  // @ts-expect-error -- the `await` is missing
  using _forgotten = lock.lock();
} catch (error) {
  seen.push(error instanceof TypeError);
}

export const disposable = (thread: AsyncContextThread): Disposable & AsyncDisposable => thread;

export async function useLimiters(single: InstanceType<typeof AsyncRateLimiter>): Promise<void> {
  await single.wait({ count: 2 });
  const named = new AsyncRateLimiter({ tokens: { limit: 9, interval: 1 } }, { name: 'api' });
  await named.run(() => named.setLimit(5, 'tokens'), { count: { tokens: 2 } });
  // @ts-expect-error -- there is no such quota
  named.tryWait({ token: 2 });
  // @ts-expect-error -- nor here
  named.setLimit(5, 'token');
  // @ts-expect-error -- a number does not say of which quota
  await named.wait({ count: 2 });
  // @ts-expect-error -- this limiter has no names
  new AsyncRateLimiter(1, 1).tryWait({ tokens: 2 });
}

const promises = new AsyncProducerConsumerQueue({ items: [Promise.resolve(1)] });
const words = new AsyncProducerConsumerQueue({ items: ['word'] });
const unwrapped: number = await promises.dequeue();
const either: string | Promise<number> = (await dequeueFromAny([promises, words])).value;
console.log(JSON.stringify([...seen, unwrapped, either]));
