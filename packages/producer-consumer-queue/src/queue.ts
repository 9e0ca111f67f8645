import { AsyncCollection } from './collection.js';
import type { QueueOptions } from './options.js';
import { RingBuffer } from './ring-buffer.js';

/** A first-in, first-out queue with back-pressure. Each item reaches exactly one consumer. */
export class AsyncProducerConsumerQueue<T> extends AsyncCollection<T> {
  /** Makes a queue, by default empty and unbounded. */
  constructor(options?: QueueOptions<T>) {
    super(new RingBuffer<T>(), options, 'AsyncProducerConsumerQueue');
  }
}
