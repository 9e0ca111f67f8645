// Only compiled. The first release's own types accept no other copy's classes, so it appears here only
// as an argument.
import * as current from 'asyncex';
import * as first from 'asyncex-16de478';
import * as second from 'asyncex-ea88580';
import * as secondThreads from 'asyncex-ea88580/threads';
import * as currentThreads from 'asyncex/threads';

new current.AsyncConditionVariable(new first.AsyncLock());
new current.AsyncConditionVariable(new second.AsyncLock());
new second.AsyncConditionVariable(new current.AsyncLock());
new currentThreads.SharedConditionVariable(new secondThreads.SharedLock());
new secondThreads.SharedConditionVariable(new currentThreads.SharedLock());

export const newerAsOlder: second.AsyncLock = new current.AsyncLock();
export const lockable: first.Lockable = new current.AsyncLock();

const flags = new first.AsyncProducerConsumerQueue<boolean>();
const words = new second.AsyncProducerConsumerQueue<string>();
const numbers = new current.AsyncProducerConsumerQueue<number>();
export const fromNewer: boolean | string | number = (
  await current.dequeueFromAny([flags, words, numbers])
).value;
export const fromOlder: string | number = (await second.dequeueFromAny([words, numbers])).value;

// @ts-expect-error Only a lock will do, of whichever release.
new current.AsyncConditionVariable(new second.AsyncSemaphore(1));
// @ts-expect-error A lock between threads needs a condition between threads.
new current.AsyncConditionVariable(new secondThreads.SharedLock());
