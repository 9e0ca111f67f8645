import { AsyncLazy } from '@asyncex/lazy';
import { checkModel } from './harness/check.js';
import { Model } from './harness/model.js';

class LazyModel extends Model {
  run;
  runCount = 0;

  constructor(
    readonly factory,
    readonly options,
  ) {
    super(options);
  }

  get isStarted() {
    return this.run !== undefined;
  }

  get(options) {
    if (!this.isStarted && options?.signal?.aborted) return Promise.reject(options.signal.reason);
    this.start();
    const { run } = this;
    return this.ask({ line: run.line, canGo: () => !!run.finish, go: () => run.finish() }, options);
  }

  then(onFulfilled) {
    return this.get().then(onFulfilled);
  }

  start() {
    if (this.isStarted) return;
    const run = (this.run = { line: this.runCount++ });
    const end = (finish) => {
      run.finish = finish;
      this.serve();
    };
    (async () => this.factory())().then(
      (value) => ((run.values = [value]), end(() => value)),
      (error) => {
        if (this.options.retryOnFailure && this.run === run) this.reset();
        end(() => {
          throw error;
        });
      },
    );
  }

  reset() {
    this.run = undefined;
  }

  invalidate(stale) {
    const isCurrent = this.run?.values?.includes(stale) ?? false;
    if (isCurrent) this.reset();
    return isCurrent;
  }
}

/** A lazy whose factory calls return, throw, or stay pending until a step settles them. */
function lazyOf(Lazy, options, pick) {
  const calls = [];
  const kinds = [0, 1, 2].map(() => pick.of('pends', 'pends', 'pends', 'returns', 'throws'));
  const factory = () => {
    const call = { id: calls.length };
    calls.push(call);
    const kind = kinds[call.id % kinds.length];
    if (kind === 'returns') return `value ${call.id}`;
    if (kind === 'throws') throw `error ${call.id}`;
    return new Promise((resolve, reject) => Object.assign(call, { resolve, reject }));
  };
  const retryOnFailure = pick.of(undefined, true);
  return Object.assign(new Lazy(factory, { ...options, retryOnFailure }), { calls });
}

checkModel('AsyncLazy', {
  product: (options, pick) => lazyOf(AsyncLazy, options, pick),
  model: (settings, pick) => lazyOf(LazyModel, settings, pick),
  observe: (lazy) => [lazy.isStarted, lazy.calls.length],
  actions: {
    get: { weight: 8, run: (lazy, pick) => lazy.get(pick.options()) },
    then: { lane: 'then', run: (lazy) => lazy.then((value) => `then ${value}`) },
    start: { weight: 1, run: (lazy) => lazy.start() },
    reset: (lazy) => lazy.reset(),
    invalidate: (lazy, pick) =>
      lazy.invalidate(
        `${pick.of('resolve', 'value', 'reject')} ${pick.recent(lazy.calls, 'call')?.id}`,
      ),
    settle: {
      weight: 3,
      run(lazy, pick) {
        const call = pick.recent(lazy.calls, 'call');
        const how = pick.of('resolve', 'reject');
        call?.[how]?.(`${how} ${call.id}`);
      },
    },
  },
});
