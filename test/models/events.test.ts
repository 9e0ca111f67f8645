import { AsyncAutoResetEvent } from '@asyncex/auto-reset-event';
import { AsyncCountdownEvent } from '@asyncex/countdown-event';
import { AsyncManualResetEvent } from '@asyncex/manual-reset-event';
import { checkModel } from './harness/check.js';
import { failure, Model } from './harness/model.js';

class ManualResetModel extends Model {
  constructor(
    settings,
    public isSet = false,
  ) {
    super(settings);
  }

  set() {
    this.isSet = true;
    this.serve();
  }

  reset() {
    this.isSet = false;
  }

  wait(options) {
    return this.ask({ canGo: () => this.isSet, go: () => {} }, options);
  }
}

class AutoResetModel extends ManualResetModel {
  override wait(options) {
    return this.ask({ canGo: () => this.isSet, go: () => this.reset() }, options);
  }

  tryWait() {
    return this.tryAsk({ canGo: () => this.isSet, go: () => (this.reset(), true) }) ?? false;
  }
}

class CountdownModel extends Model {
  constructor(
    settings,
    public currentCount,
    readonly isReusable,
  ) {
    super(settings);
  }

  get isSet() {
    return this.currentCount === 0;
  }

  signal(count = 1) {
    this.addCount(-count);
  }

  addCount(count = 1) {
    if (count === 0) return;
    const before = this.currentCount;
    const after = before + count;
    if (!this.isReusable && before === 0) throw failure('InvalidStateError');
    if (!this.isReusable && after < 0) throw failure('RangeError');
    this.currentCount = after;
    if (after === 0 || before * after < 0) this.wake();
  }

  wait(options) {
    return this.ask({ canGo: () => this.isSet, go: () => {} }, options);
  }
}

const wait = { weight: 8, run: (event, pick) => event.wait(pick.options()) };
const isSet = (pick) => pick.of(undefined, false, true);

checkModel('AsyncManualResetEvent', {
  product: (options, pick) => new AsyncManualResetEvent(isSet(pick), options),
  model: (settings, pick) => new ManualResetModel(settings, isSet(pick)),
  observe: (event) => event.isSet,
  actions: {
    wait,
    set: (event) => event.set(),
    reset: { weight: 5, run: (event) => event.reset() },
  },
});

checkModel('AsyncAutoResetEvent', {
  product: (options, pick) => new AsyncAutoResetEvent(isSet(pick), options),
  model: (settings, pick) => new AutoResetModel(settings, isSet(pick)),
  observe: (event) => event.isSet,
  actions: {
    wait,
    set: { weight: 6, run: (event) => event.set() },
    reset: (event) => event.reset(),
    tryWait: (event) => event.tryWait(),
  },
});

const count = (pick) => pick.of(undefined, 1, 2, 3, 0);

checkModel('AsyncCountdownEvent', {
  product: (options, pick) =>
    new AsyncCountdownEvent(pick.of(1, 3, 6, 0), {
      ...options,
      reusable: pick.of(undefined, true),
    }),
  model: (settings, pick) =>
    new CountdownModel(settings, pick.of(1, 3, 6, 0), pick.of(undefined, true)),
  observe: (event) => [event.currentCount, event.isSet],
  actions: {
    wait,
    signal: { weight: 4, run: (event, pick) => event.signal(count(pick)) },
    addCount: { weight: 3, run: (event, pick) => event.addCount(count(pick)) },
  },
});
