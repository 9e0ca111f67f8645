import { AsyncConditionVariable } from '@asyncex/condition-variable';
import { AsyncLock, AsyncProducerConsumerQueue, dequeueFromAny } from 'asyncex';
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

const promises = new AsyncProducerConsumerQueue({ items: [Promise.resolve(1)] });
const words = new AsyncProducerConsumerQueue({ items: ['word'] });
const unwrapped: number = await promises.dequeue();
const either: string | Promise<number> = (await dequeueFromAny([promises, words])).value;
console.log(JSON.stringify([...seen, unwrapped, either]));
