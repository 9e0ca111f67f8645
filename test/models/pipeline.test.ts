// Builds random pipelines as the guide does, breaks them at a random place and moment, and judges
// them only by what their user can see: the rows that arrive, the calls that run, and the source.

import { AsyncContext } from '@asyncex/context';
import { AsyncCollection, AsyncProducerConsumerQueue } from '@asyncex/producer-consumer-queue';
import { mapAll, mapConcurrent } from '@asyncex/tasks';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, vi } from 'vitest';
import { flush, track } from '../support/async.js';
import { checkProperty } from './property.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] }));
afterEach(() => void vi.useRealTimers());

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

async function* passOn(source) {
  for await (const item of source) yield item;
}

/** Some calls outlast the 100 ms for which a map waits for a source that is not ours. */
const durations = fc.array(fc.constantFrom(0, 1, 2, 5, 30, 250), { minLength: 1, maxLength: 4 });
const work = {
  durations,
  concurrency: fc.constantFrom(1, 2, 4),
  isDeaf: fc.boolean(),
  readsThroughGenerator: fc.boolean(),
};
const batching = fc.option(
  fc.record({ max: fc.constantFrom(1, 3, Infinity), linger: fc.constantFrom(0, 4) }),
);
const mapStage = fc.record({
  kind: fc.constant('mapConcurrent'),
  ...work,
  buffer: fc.constantFrom(0, 2),
  ordered: fc.boolean(),
  hasSignal: fc.boolean(),
});
const queueStage = fc.record({
  kind: fc.constant('queue'),
  maxCount: fc.constantFrom(1, 3),
  batching,
});
const poolStage = fc.record({
  kind: fc.constant('pool'),
  ...work,
  maxCount: fc.constantFrom(1, 3),
  batching,
});
const lastStage = fc.oneof(
  { weight: 2, arbitrary: fc.record({ kind: fc.constantFrom('mapAll', 'loop'), ...work }) },
  poolStage,
);

/** Whether a stage has a queue of its own, which a task must fill. */
const hasQueue = ({ kind }) => kind === 'queue' || kind === 'pool';

const plans = fc.record({
  /** The ms before each item is put in the source. */
  gaps: fc.array(fc.constantFrom(0, 0, 1, 3, 40), { maxLength: 14, size: 'max' }),
  batching,
  stages: fc
    .tuple(
      fc.array(fc.oneof(mapStage, mapStage, queueStage, poolStage), { minLength: 1, maxLength: 3 }),
      lastStage,
    )
    .map(([middle, last]) => [...middle, last]),
  usesContext: fc.boolean(),
  fault: fc.record({
    kind: fc.noBias(fc.constantFrom('call', 'call', 'call', 'abort', 'abort', 'source', 'none')),
    stage: fc.nat(),
    call: fc.nat(5),
    time: fc.oneof(fc.nat(12), fc.nat(300)),
  }),
});

class Trial {
  error = new Error('The first error');
  controller = new AbortController();
  /** The rows that reached the end. */
  arrived = [];
  running = new Set<{ signal?: AbortSignal; isInPool: boolean }>();
  /** When each item was taken from the source. */
  takenAt = [];
  /** How many items the first stage has been called with. */
  startedCount = 0;
  hasFailed = false;
  stoppedAt = Infinity;

  constructor(readonly plan) {
    const items = [];
    this.source = new AsyncCollection({
      get size() {
        return items.length;
      },
      add: (item) => items.push(item),
      take: () => (this.takenAt.push(Date.now()), items.shift()),
    });
    this.queues = [this.source];
    const callers = plan.stages.filter(({ kind }) => kind !== 'queue');
    this.faultyStage = plan.fault.kind === 'call' && callers[plan.fault.stage % callers.length];
  }

  /** Fills the source at its own pace, whatever becomes of the pipeline. */
  async feed() {
    for (const [row, gap] of this.plan.gaps.entries()) {
      if (gap > 0) await sleep(gap);
      this.source.tryEnqueue(row);
    }
    const isTruncated = this.plan.fault.kind === 'source';
    this.hasFailed ||= isTruncated;
    this.source.completeAdding(isTruncated ? this.error : undefined);
  }

  stop() {
    this.stoppedAt = Math.min(this.stoppedAt, Date.now());
  }

  /** The function that `stage` calls for each item. An item is a row, or a batch of items. */
  callOf(stage, index) {
    const { stages, fault } = this.plan;
    let count = 0;
    return async (item, signal?) => {
      const [number, call] = [count++, { signal, isInPool: stage.kind === 'pool' }];
      this.running.add(call);
      if (index === 0) this.startedCount += [item].flat().length;
      try {
        const ms = stage.durations[number % stage.durations.length];
        if (ms > 0) await sleep(ms);
        if (signal?.aborted && !stage.isDeaf) throw new Error('A later error');
        if (stage === this.faultyStage && number === fault.call) {
          this.hasFailed = true;
          // A queue that stands in between hides the failure until the context hears of it.
          if (index === 0 || !stages.slice(0, index + 1).some(hasQueue)) this.stop();
          throw this.error;
        }
        if (stage === stages.at(-1)) this.arrived.push(...[item].flat(Infinity));
        return item;
      } finally {
        this.running.delete(call);
      }
    };
  }

  /** Runs the stages. `spawn` starts the part of the pipeline that fills a queue. */
  async connect(signal, spawn?) {
    const { stages } = this.plan;
    const isMap = (stage) => stage.kind.startsWith('map');
    // Only the last link of a chain of maps needs the signal. The stop must reach the others by itself.
    const read = (queue, { batching }, reader) => {
      const options = { signal: isMap(reader) ? undefined : signal, linger: batching?.linger };
      return batching ? queue.batches(batching.max, options) : queue.consume(options);
    };
    const filledBy = (stage, fill) => {
      const queue = new AsyncProducerConsumerQueue({ maxCount: stage.maxCount });
      this.queues.push(queue);
      spawn(async () => {
        await fill((item) => queue.enqueue(item, { signal }));
        queue.completeAdding();
      });
      return queue;
    };
    let items = read(this.source, this.plan, stages[0]);
    for (const [index, stage] of stages.entries()) {
      const input = stage.readsThroughGenerator && isMap(stage) ? passOn(items) : items;
      const [call, next] = [this.callOf(stage, index), stages[index + 1]];
      const passInput = async (add) => {
        for await (const item of input) await add(item);
      };
      if (stage.kind === 'mapConcurrent') {
        const needsSignal = stage.hasSignal || !isMap(next);
        items = mapConcurrent(input, call, { ...stage, signal: needsSignal ? signal : undefined });
      } else if (stage.kind === 'queue') items = read(filledBy(stage, passInput), stage, next);
      else if (stage.kind === 'pool') {
        const queue = index === 0 ? this.source : filledBy(stage, passInput);
        const { batching, concurrency } = stage;
        const options = { concurrency, signal, linger: batching?.linger };
        const consume = (fn) =>
          batching ? queue.processBatches(batching.max, fn, options) : queue.process(fn, options);
        if (!next) return consume(call);
        const passResults = (add) => consume(async (item, signal) => add(await call(item, signal)));
        items = read(filledBy(stage, passResults), {}, next);
      } else if (stage.kind === 'mapAll') await mapAll(input, call, { ...stage, signal });
      else for await (const item of input) await call(item);
    }
  }

  run() {
    const { stages, usesContext } = this.plan;
    const { signal } = this.controller;
    if (!usesContext && !stages.some(hasQueue)) return this.connect(signal);
    const main = (context) => {
      context.signal.addEventListener('abort', () => this.stop());
      return this.connect(context.signal, (task) => context.spawn(task));
    };
    return AsyncContext.run(main, { signal });
  }

  abort() {
    this.stop();
    this.controller.abort(this.error);
    this.takenAtAbort = this.takenAt.length;
    // A pool lets its running calls finish.
    this.unaborted = [...this.running].filter(
      ({ signal, isInPool }) => signal && !signal.aborted && !isInPool,
    );
  }
}

checkProperty('a pipeline never hides an error or drops an item', [plans], async (plan) => {
  vi.clearAllTimers();
  const trial = new Trial(plan);
  let atEnd;
  void trial.feed();
  const outcome = track(
    trial.run().finally(() => {
      const waiterCount = trial.queues.reduce((sum, queue) => sum + queue.waiterCount, 0);
      atEnd = { runningCount: trial.running.size, waiterCount };
    }),
  );
  if (plan.fault.kind === 'abort') setTimeout(() => trial.abort(), plan.fault.time);
  for (await flush(); vi.getTimerCount() > 0; await flush()) vi.advanceTimersToNextTimer();

  expect(atEnd).toEqual({ runningCount: 0, waiterCount: 0 });
  if (outcome.status === 'granted') {
    expect(trial.hasFailed).toBe(false);
    expect(trial.arrived.toSorted((a, b) => a - b)).toEqual([...plan.gaps.keys()]);
  } else {
    expect(outcome.reason).toBe(trial.error);
    expect(new Set(trial.arrived).size).toBe(trial.arrived.length);
  }
  if (plan.stages[0].kind === 'pool') expect(trial.startedCount).toBe(trial.takenAt.length);
  expect(trial.takenAt.filter((time) => time > trial.stoppedAt)).toEqual([]);
  if (plan.fault.kind === 'abort') {
    expect([trial.takenAtAbort, trial.unaborted]).toEqual([trial.takenAt.length, []]);
  }
});
