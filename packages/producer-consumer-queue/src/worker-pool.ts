// Implements `process` and `processBatches`, which differ only in the `Read` that takes their work.
//
// A worker is a loop that calls the user's function, and goes on for as long as it can take more
// work without waiting. While fewer than `concurrency` workers are running, the pool has one read
// waiting in the queue, and starts a new worker with what that read gets.
//
// Nothing is read ahead, and whatever has been taken is always passed to the user's function. So
// however the pool stops, every item has either been started or is still in the queue.

import type { Waiter } from '@asyncex/core';
import { abortReason, callAborts, mayReadSignal, WITHDRAWN } from '@asyncex/core/internal';
import type { Read, Step } from '@asyncex/core/internal';
import type { PoolPlan } from './options.js';
import { asStep } from './reads.js';
import type { Workload } from './workload.js';

/** The parts of a queue that a pool uses. */
export interface PoolQueue<T> {
  readonly workload: Workload;
  /** Waits until `read` can be carried out, or the pool's signal aborts. */
  read<Result>(read: Read<T, Result>): Promise<Result>;
  /** Carries out `read` if that needs no waiting. */
  tryRead<Result>(read: Read<T, Result>): Result | undefined;
  withdraw(waiter: Waiter): void;
  /** Wraps `read` so that it waits for a fuller batch, if the pool has the `linger` option. */
  prepare<Result>(read: Read<T, Result>): Read<T, Result>;
}

/** Whether a call failed only because it was watching `signal`, which has aborted. */
function isEchoOf(signal: AbortSignal | undefined, error: unknown): boolean {
  if (!signal?.aborted) return false;
  const { name, cause } = Object(error) as Partial<Error>;
  return error === signal.reason || cause === signal.reason || name === 'AbortError';
}

/** One call of `process` or `processBatches`. `Work` is an item, or an array of items. */
export class WorkerPool<T, Work> {
  readonly #queue: PoolQueue<T>;
  readonly #plan: PoolPlan<Work>;
  readonly #read: Read<T, Step<Work>>;
  /** The running calls' controllers. It is undefined if the function cannot receive a signal. */
  readonly #controllers: Set<AbortController> | undefined;
  #workerCount = 0;
  #onWorkerEnd: (() => void) | undefined;
  /** The most recent read that had to wait. */
  #waiter: Waiter | undefined;
  #isStopped = false;
  /** The first error of a call. */
  #failure: { error: unknown } | undefined;
  /** Why no more work could be read, such as an abort or the error given to `completeAdding`. */
  #interruption: { error: unknown } | undefined;

  constructor(queue: PoolQueue<T>, read: Read<T, Work>, plan: PoolPlan<Work>) {
    this.#queue = queue;
    this.#plan = plan;
    this.#controllers = mayReadSignal(plan.fn) ? new Set() : undefined;
    // Work counts as active from the moment that it is taken. A worker starts a microtask later,
    // and the queue would look idle in between.
    const take: typeof read.take = (store) => {
      const work = read.take(store);
      queue.workload.activeCount++;
      return work;
    };
    this.#read = asStep({ ...read, take }, (waiter) => (this.#waiter = waiter));
  }

  async run(): Promise<void> {
    const { concurrency, untilIdle } = this.#plan;
    const queue = this.#queue;
    if (untilIdle) queue.workload.idleListeners.add(this.#stop);
    queue.workload.checkIdle();
    try {
      while (!this.#isStopped) {
        if (this.#workerCount === concurrency) {
          await this.#workerEnd();
          continue;
        }
        const step = await queue.read(queue.prepare(this.#read));
        if (step.done) this.#stop();
        else void this.#work(step.value);
      }
    } catch (error) {
      if (error !== WITHDRAWN) this.#interrupt(error);
    }
    while (this.#workerCount > 0) {
      if (this.#failure) this.#abortCalls(this.#failure.error);
      await this.#workerEnd();
    }
    // A call's error comes first, even after an abort, because it means that an item was not done.
    const outcome = this.#failure ?? this.#interruption;
    if (outcome) throw outcome.error;
  }

  async #work(work: Work): Promise<void> {
    const { fn, signal } = this.#plan;
    const { workload } = this.#queue;
    this.#workerCount++;
    for (;;) {
      const controller = this.#controllers && new AbortController();
      if (controller) this.#controllers.add(controller);
      try {
        await fn(work, controller?.signal as AbortSignal);
      } catch (error) {
        if (!isEchoOf(signal, error)) this.#failure ??= { error };
        this.#stop();
      }
      if (controller) this.#controllers.delete(controller);
      workload.activeCount--;
      const step = this.#tryRead();
      if (!step || step.done) break;
      work = step.value;
    }
    this.#workerCount--;
    workload.checkIdle();
    this.#onWorkerEnd?.();
  }

  #tryRead(): Step<Work> | undefined {
    const { signal } = this.#plan;
    if (signal?.aborted) this.#interrupt(abortReason(signal));
    if (this.#isStopped) return undefined;
    try {
      return this.#queue.tryRead(this.#queue.prepare(this.#read));
    } catch (error) {
      this.#interrupt(error);
      return undefined;
    }
  }

  #workerEnd(): Promise<void> {
    return new Promise((resolve) => (this.#onWorkerEnd = resolve));
  }

  readonly #stop = (): void => {
    this.#isStopped = true;
    this.#queue.workload.idleListeners.delete(this.#stop);
    if (this.#waiter) this.#queue.withdraw(this.#waiter);
  };

  #interrupt(error: unknown): void {
    this.#interruption ??= { error };
    this.#stop();
  }

  #abortCalls(reason: unknown): void {
    for (const controller of this.#controllers ?? []) {
      callAborts.add(() => controller.abort(reason));
    }
    this.#controllers?.clear();
  }
}
