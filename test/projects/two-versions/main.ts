import * as current from 'asyncex';
import * as next from 'asyncex-next';
import * as nextThreads from 'asyncex-next/threads';
import * as currentThreads from 'asyncex/threads';
import { typedJob } from './common/typed-job.js';

function check(what: string, isTrue: boolean) {
  if (!isTrue) throw new Error(`Expected that ${what}`);
}

check('there are two copies', (current.AsyncLock as unknown) !== next.AsyncLock);
await typedJob();

async function handOver(
  lock: current.Lockable,
  condition: { waitUntil(predicate: () => boolean): Promise<void>; notify(): void },
) {
  const log: string[] = [];
  await Promise.all([
    lock.withLock(async () => {
      await condition.waitUntil(() => log.length > 0);
      log.push('woken');
    }),
    lock.withLock(() => {
      log.push('notified');
      condition.notify();
    }),
  ]);
  check('the wait lent its lock', log.join() === 'notified,woken');
}

const older = new current.AsyncLock();
const newer = new next.AsyncLock();
await handOver(older, new next.AsyncConditionVariable(older));
await handOver(newer, new current.AsyncConditionVariable(newer));

const olderShared = new currentThreads.SharedLock();
const newerShared = new nextThreads.SharedLock();
await handOver(olderShared, new nextThreads.SharedConditionVariable(olderShared));
await handOver(newerShared, new currentThreads.SharedConditionVariable(newerShared));

const words = new current.AsyncProducerConsumerQueue<string>();
const numbers = new next.AsyncProducerConsumerQueue<number>();
const word = next.dequeueFromAny([words, numbers]);
await words.enqueue('one');
const value: string | number = (await word).value;
check('the newer function took from the older queue', value === 'one');
const number = current.dequeueFromAny([words, numbers]);
await numbers.enqueue(2);
check('the older function took from the newer queue', (await number).queue === numbers);

older.tryLock();
const error = await older.lock({ timeout: 0 }).catch((error: unknown) => error);
check('an error matches the other version’s class', error instanceof next.TimeoutError);

export const newerAsOlder: current.AsyncLock = newer;

export function misuse() {
  // @ts-expect-error Only a lock will do, of whichever version.
  new next.AsyncConditionVariable(new current.AsyncSemaphore(1));
  // @ts-expect-error Nor one of the other family.
  new next.AsyncConditionVariable(olderShared);
}
