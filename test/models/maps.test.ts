// One random script drives the source, the calls and the consumer. After each step, all that they
// have seen must equal what the model says.

import { mapAll, mapConcurrent } from '@asyncex/tasks';
import fc from 'fast-check';
import { expect } from 'vitest';
import { deferred, flush, track } from '../support/async.js';
import { checkProperty } from './property.js';

class MapModel {
  /** The items read and not yet consumed. */
  window: number[] = [];
  running: number[] = [];
  /** In the order they finished. */
  finished: number[] = [];
  aborted: number[] = [];
  /** What each `next` and `return` has given so far. */
  steps: unknown[] = [];
  readCount = 0;
  isReading = false;
  hasSourceEnded = false;
  isSourceClosed = false;
  isStopped = false;
  hasToldEnd = false;
  failure: string | undefined;
  sourceFailure: string | undefined;

  constructor(readonly settings) {}

  next() {
    this.steps.push('pending');
  }

  return() {
    this.stop(undefined);
    this.sourceFailure = undefined;
    [this.finished, this.failure, this.hasToldEnd] = [[], undefined, true];
    this.next();
  }

  abort() {
    if (this.hasToldEnd) return;
    this.stop('aborted');
    this.finished = [];
    this.failure ??= 'aborted';
  }

  settle(item: number, isOk: boolean) {
    this.running = this.running.filter((other) => other !== item);
    if (!isOk) this.stop(`call ${item} failed`);
    else if (!this.isStopped) this.finished.push(item);
  }

  supply() {
    this.isReading = false;
    if (this.readCount === this.settings.length) {
      this.hasSourceEnded = true;
      if (this.settings.sourceFails && !this.isStopped) this.sourceFailure = 'source failed';
    } else if (!this.isStopped) {
      this.window.push(this.readCount);
      this.running.push(this.readCount++);
    }
  }

  stop(failure) {
    if (this.isStopped) return;
    [this.isStopped, this.failure, this.aborted] = [true, failure, [...this.running]];
  }

  /** The item whose result is next, once it has finished. */
  due() {
    return this.settings.ordered ? this.window[0] : this.finished[0];
  }

  ending(): unknown {
    return this.failure ?? this.sourceFailure ?? 'done';
  }

  /** Does all that can be done without the script. */
  advance() {
    const { concurrency, buffer, isAsync } = this.settings;
    for (;;) {
      const asking = this.steps.indexOf('pending');
      const due = this.due();
      const isOver = (this.isStopped || this.hasSourceEnded) && this.running.length === 0;
      const mayRead = this.steps.length > 0 && !this.isStopped && !this.hasSourceEnded;
      if (isOver && !this.hasSourceEnded && this.steps.length > 0) {
        this.isSourceClosed = true;
      }
      if (asking >= 0 && this.finished.includes(due)) {
        this.steps[asking] = `result ${due}`;
        this.window = this.window.filter((item) => item !== due);
        this.finished = this.finished.filter((item) => item !== due);
      } else if (asking >= 0 && isOver) {
        this.steps[asking] = this.ending();
        this.sourceFailure = undefined;
        [this.finished, this.failure, this.hasToldEnd] = [[], undefined, true];
      } else if (
        mayRead &&
        !this.isReading &&
        this.running.length < concurrency &&
        this.window.length < concurrency + buffer
      ) {
        if (isAsync) this.isReading = true;
        else this.supply();
      } else {
        return;
      }
    }
  }

  observe() {
    const { steps, running, readCount, isSourceClosed } = this;
    const aborted = running.filter((item) => this.aborted.includes(item));
    return { steps, running, aborted, callCount: readCount, isSourceClosed };
  }
}

/** The real thing, behind the model's methods. */
function drive({ length, sourceFails, isAsync, ...options }, start) {
  const controller = new AbortController();
  const calls = new Map();
  const steps = [];
  let [readCount, callCount, isSourceClosed, read] = [0, 0, false, undefined];
  const produce = () => {
    if (readCount < length) return { value: readCount++, done: false };
    if (sourceFails) throw 'source failed';
    return { done: true };
  };
  const iterator = {
    next: isAsync ? () => (read = deferred()).promise.then(produce) : produce,
    return: () => ({ done: (isSourceClosed = true) }),
  };
  const fn = (item, signal) => {
    callCount++;
    return calls.set(item, { ...deferred(), signal }).get(item).promise;
  };
  const source = { [isAsync ? Symbol.asyncIterator : Symbol.iterator]: () => iterator };
  const follow = (step) => step && steps.push(track(step));
  const map = start(source, fn, { ...options, signal: controller.signal });
  return {
    next: () => follow(map.next()),
    return: () => follow(map.return()),
    abort: () => controller.abort('aborted'),
    supply: () => read.resolve(),
    settle(item, isOk) {
      if (isOk) calls.get(item).resolve(`result ${item}`);
      else calls.get(item).reject(`call ${item} failed`);
      calls.delete(item);
    },
    observe: () => ({
      steps: steps.map(({ status, value, reason }) =>
        status === 'pending' ? status : (reason ?? (value.done ? 'done' : value.value)),
      ),
      running: [...calls.keys()],
      aborted: [...calls.keys()].filter((item) => calls.get(item).signal.aborted),
      callCount,
      isSourceClosed,
    }),
  };
}

/** `mapAll`, which is one `next` that gives all the results, with a buffer that has no bound. */
class MapAllModel extends MapModel {
  errors: number[] = [];

  override next() {
    if (this.steps.length === 0) super.next();
  }

  override return() {}

  override settle(item: number, isOk: boolean) {
    const isTolerated = !isOk && !this.settings.stopOnError;
    if (isTolerated) this.errors.push(item);
    super.settle(item, isOk || isTolerated);
  }

  /** No result is due before the end. */
  override due() {
    return undefined;
  }

  override ending() {
    const errors = this.errors.toSorted((a, b) => a - b).map((item) => `call ${item} failed`);
    if (this.failure) return this.failure;
    if (this.sourceFailure && this.settings.stopOnError) return this.sourceFailure;
    if (this.sourceFailure) errors.push(this.sourceFailure);
    return errors.length > 0 ? { errors } : this.window.map((item) => `result ${item}`);
  }
}

const WEIGHTS = { next: 12, finish: 16, supply: 16, fail: 1, abort: 1, return: 1 };
const kinds = Object.entries(WEIGHTS).flatMap(([kind, weight]) => Array(weight).fill(kind));

function checkMap(name, Model, ownSettings, start) {
  const settings = fc.record({
    length: fc.nat(12),
    concurrency: fc.constantFrom(1, 2, 3, 5, Infinity),
    isAsync: fc.boolean(),
    sourceFails: fc.constantFrom(false, false, false, true),
    ...ownSettings,
  });
  const step = fc.tuple(fc.noBias(fc.constantFrom(...kinds)), fc.nat());
  const steps = fc.array(step, { maxLength: 60, size: 'max' });
  checkProperty(`${name} follows its model`, [settings, steps], async (settings, script) => {
    const [model, product] = [new Model(settings), drive(settings, start)];
    for (const [kind, dice] of script) {
      const item = model.running[dice % model.running.length];
      const isSettling = kind === 'finish' || kind === 'fail';
      if (isSettling ? item === undefined : kind === 'supply' && !model.isReading) continue;
      for (const subject of [model, product]) {
        if (isSettling) subject.settle(item, kind === 'finish');
        else subject[kind]();
      }
      model.advance();
      await flush();
      expect(product.observe()).toEqual(model.observe());
    }
  });
}

checkMap(
  'mapConcurrent',
  MapModel,
  { ordered: fc.boolean(), buffer: fc.constantFrom(0, 0, 1, 3, Infinity) },
  mapConcurrent,
);

checkMap(
  'mapAll',
  MapAllModel,
  { stopOnError: fc.boolean(), buffer: fc.constant(Infinity) },
  (...args: Parameters<typeof mapAll>) => {
    let isStarted = false;
    const run = () =>
      mapAll(...args).then(
        (value) => ({ value }),
        (error) => Promise.reject(error.errors ? { errors: error.errors } : error),
      );
    return { next: () => !isStarted && (isStarted = true) && run(), return() {} };
  },
);
