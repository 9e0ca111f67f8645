import { AsyncCollection } from './collection.js';
import type { QueueOptions } from './options.js';
import { RingBuffer } from './ring-buffer.js';

/**
 * A first-in, first-out queue between producers and consumers. Each item reaches exactly one
 * consumer. With `maxCount`, producers wait while the queue is full.
 * @example
 * ```ts
 * const queue = new AsyncProducerConsumerQueue<string>({ maxCount: 100 });
 * await queue.enqueue('job');
 * queue.completeAdding();
 * for await (const job of queue) console.log(job);
 * ```
 */
export class AsyncProducerConsumerQueue<T> extends AsyncCollection<T> {
  /** Creates a queue. By default it is empty and has no size limit. */
  constructor(options?: QueueOptions<T>) {
    super(new RingBuffer<T>(), options, 'AsyncProducerConsumerQueue');
  }
}
