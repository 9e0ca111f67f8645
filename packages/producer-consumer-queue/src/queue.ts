import { AsyncCollection } from './collection.js';
import type { QueueOptions } from './options.js';
import { RingBuffer } from './ring-buffer.js';

/**
 * A first-in, first-out queue with back-pressure. Each item reaches exactly one consumer.
 * @example
 * ```ts
 * const queue = new AsyncProducerConsumerQueue<string>({ maxCount: 100 });
 * await queue.enqueue('job');
 * queue.completeAdding();
 * for await (const job of queue) console.log(job);
 * ```
 */
export class AsyncProducerConsumerQueue<T> extends AsyncCollection<T> {
  /** Makes a queue, by default empty and unbounded. */
  constructor(options?: QueueOptions<T>) {
    super(new RingBuffer<T>(), options, 'AsyncProducerConsumerQueue');
  }
}
