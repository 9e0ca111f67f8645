// The main job as a TypeScript user writes it, with `using`.
import { AsyncLock, AsyncProducerConsumerQueue } from 'asyncex';

export async function typedJob(): Promise<void> {
  const lock = new AsyncLock();
  const queue = new AsyncProducerConsumerQueue<string>({ maxCount: 1 });
  const produce = async (name: string) => {
    using _guard = await lock.lock();
    await queue.enqueue(`+${name}`);
    await queue.enqueue(`-${name}`);
  };
  Promise.all(['a', 'b', 'c'].map(produce)).then(
    () => queue.completeAdding(),
    (error) => queue.completeAdding(error),
  );

  const log: string[] = [];
  for await (const entry of queue) log.push(entry);
  if (log.join() !== '+a,-a,+b,-b,+c,-c') throw new Error(`The holds were ${log}`);
  if (lock.isLocked) throw new Error('The lock is still held');
}
