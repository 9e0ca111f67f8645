import { failure, Model } from './harness/model.js';

const [CONSUMERS, PRODUCERS, AWAITING_OUTPUT, AWAITING_EMPTY] = [0, 1, 2, 3];
const DONE = { value: undefined, done: true };

export class QueueModel extends Model {
  isAddingCompleted = false;
  error;

  /** `next` picks, from the items in arrival order, the one that comes out next. */
  constructor(
    readonly next,
    readonly options,
  ) {
    super(options);
    this.items = [...options.items];
  }

  get count() {
    return this.items.length;
  }

  enqueue(item, options) {
    const go = () => {
      if (this.isAddingCompleted) throw failure('QueueCompletedError');
      this.#add(item);
    };
    const canGo = () => this.isAddingCompleted || this.#accepts();
    return this.ask({ line: PRODUCERS, canGo, go }, options);
  }

  tryEnqueue(item) {
    const canGo = () => !this.isAddingCompleted && this.#accepts();
    return this.tryAsk({ line: PRODUCERS, canGo, go: () => (this.#add(item), true) }) ?? false;
  }

  dequeue(options) {
    return this.read(() => this.take(), options);
  }

  dequeueMany(max, options) {
    return this.#readBatch(max, options, (take) => take());
  }

  /** `answer` is given the function that takes the batch. */
  #readBatch(max, { linger, ...options } = {}, answer, onQueue?) {
    const length = () => Math.max(1, Math.min(max, this.count));
    let isQueued, isDue, timer;
    const stop = () => clearTimeout(timer);
    const stopLingering = () => {
      stop();
      [isDue, timer] = [this.count > 0, undefined];
      this.serve();
    };
    const canGo = () => {
      if (this.isAddingCompleted || this.count === this.options.maxCount) return true;
      if (this.count === 0) return false;
      if (!linger || isDue || this.count >= max || options.timeout === 0) return true;
      if (isQueued) timer ??= setTimeout(stopLingering, linger);
      return false;
    };
    const read = this.read(
      () => (stop(), answer(() => Array.from({ length: length() }, () => this.take()))),
      options,
      {
        canGo,
        onQueue: (waiter) => ((isQueued = true), onQueue?.(waiter)),
        onLeave: stop,
        onTimeout: linger ? stopLingering : undefined,
      },
    );
    if (isQueued && linger) this.serve();
    return read;
  }

  get hasFreeItem() {
    return this.count > 0 && this.inLine(CONSUMERS).length === 0;
  }

  tryDequeue() {
    const go = () => ({ value: this.take() });
    return this.tryAsk({ line: CONSUMERS, canGo: () => this.count > 0, go });
  }

  outputAvailable(options) {
    const canGo = () => this.hasFreeItem || this.isAddingCompleted;
    const go = () => this.count > 0 || (this.error ? this.take() : false);
    return this.read(go, options, { line: AWAITING_OUTPUT, canGo });
  }

  waitUntilEmpty(options) {
    return this.ask({ line: AWAITING_EMPTY, canGo: () => this.count === 0, go() {} }, options);
  }

  completeAdding(error) {
    if (!this.isAddingCompleted) this.error = error;
    this.isAddingCompleted = true;
    this.serve();
  }

  consume(options) {
    const take = () => this.take();
    return this.#iterate((step, onQueue) => this.read(() => step(take), options, { onQueue }));
  }

  batches(max, options) {
    return this.#iterate((step, onQueue) => this.#readBatch(max, options, step, onQueue));
  }

  #iterate(read) {
    const waiters = [];
    let isClosed = false;
    const step = (take) => (this.count > 0 || this.error ? { value: take(), done: false } : DONE);
    const onQueue = (waiter) => waiters.push(waiter);
    const orDone = (error) => (error === DONE ? DONE : Promise.reject(error));
    return {
      next: async () => (isClosed ? DONE : read(step, onQueue).catch(orDone)),
      return: async () => {
        isClosed = true;
        for (const waiter of waiters) this.cancel(waiter, DONE);
        return DONE;
      },
    };
  }

  read(go, options, extras) {
    const canGo = () => this.count > 0 || this.isAddingCompleted;
    const { count } = this;
    const outcome = this.ask({ line: CONSUMERS, canGo, go, ...extras }, options);
    // An order may have let it pass a lingering read.
    if (this.count !== count) this.serve();
    return outcome;
  }

  take() {
    if (this.count === 0) throw this.error ?? failure('QueueCompletedError');
    return this.items.splice(this.items.indexOf(this.next(this.items)), 1)[0];
  }

  #accepts() {
    const { maxCount = Infinity, whenFull = 'wait' } = this.options;
    return whenFull !== 'wait' || this.count < maxCount;
  }

  #add(item) {
    const { maxCount = Infinity, whenFull, onDrop } = this.options;
    this.items.push(item);
    if (this.count <= maxCount) return;
    onDrop(whenFull === 'drop-oldest' ? this.items.shift() : this.items.pop());
  }
}

export function dequeueFromAnyModel(list, options) {
  return new Promise((resolve, reject) => {
    if (options?.signal?.aborted && !options.tryFirst) throw options.signal.reason;
    const queues = [...new Set(list)];
    const ready = queues.find((queue) => queue.hasFreeItem);
    if (ready) return resolve({ queue: ready, value: ready.tryDequeue().value });

    const places = new Map();
    const withdraw = () => places.forEach((waiter, queue) => queue.cancel(waiter, DONE));
    const ended = [];
    for (const queue of queues) {
      const go = () => {
        if (queue.count > 0) {
          resolve({ queue, value: queue.take() });
          withdraw();
        } else if (ended.push(queue) === queues.length) {
          reject(ended.find(({ error }) => error)?.error ?? failure('QueueCompletedError'));
        }
      };
      const onQueue = (waiter) => places.set(queue, waiter);
      queue
        .read(go, options, { onQueue, onLeave: withdraw })
        .catch((error) => error === DONE || reject(error));
      if (!places.has(queue) && !ended.includes(queue)) return withdraw();
    }
  });
}
