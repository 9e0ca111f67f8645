import { AsyncReaderWriterLock } from '@asyncex/reader-writer-lock';
import { cancelWaiters, checkModel, release, waitUntilIdle } from './harness/check.js';
import { failure, Model, ModelGuard, runGuarded } from './harness/model.js';

const UPGRADE = 0;
const WRITERS = 1;

class ReaderWriterModel extends Model {
  /** The kind of each current hold. */
  holds = [];

  constructor(settings, policy) {
    super(settings);
    this.readersLine = policy === 'writer-first' ? WRITERS + 1 : WRITERS;
  }

  get isWriteLocked() {
    return this.holds.includes('write');
  }

  get readerCount() {
    return this.isWriteLocked ? 0 : this.holds.length;
  }

  readerLock = (options) => this.ask(this.#reader(), options);
  tryReaderLock = () => this.tryAsk(this.#reader());
  withReaderLock = (fn, options) => runGuarded(this.readerLock(options), fn);
  writerLock = (options) => this.ask(this.#writer(), options);
  tryWriterLock = () => this.tryAsk(this.#writer());
  withWriterLock = (fn, options) => runGuarded(this.writerLock(options), fn);

  waitUntilIdle = (options) => this.askIdle(() => this.holds.length === 0, options);

  upgradeableReaderLock(options) {
    const canGo = () => this.#mayRead() && !this.holds.includes('upgradeable');
    const go = () => {
      const guard = this.#hold('upgradeable');
      return Object.assign(guard, { upgrade: (options) => this.#upgrade(guard, options) });
    };
    return this.ask({ line: this.readersLine, canGo, go }, options);
  }

  #upgrade(guard, options) {
    if (!guard.isHeld || this.isWriteLocked || this.inLine(UPGRADE).length > 0) {
      return Promise.reject(failure('InvalidStateError'));
    }
    const canGo = () => !this.holds.includes('read');
    return this.ask({ line: UPGRADE, canGo, go: () => this.#hold('write') }, options);
  }

  #mayRead() {
    const isPassed = this.waiters.some(({ request }) => request.line < this.readersLine);
    return !this.isWriteLocked && !isPassed;
  }

  #reader() {
    return { line: this.readersLine, canGo: () => this.#mayRead(), go: () => this.#hold('read') };
  }

  #writer() {
    const go = () => {
      const guard = this.#hold('write');
      const downgrade = () => {
        if (!guard.isHeld) throw failure('InvalidStateError');
        const reader = this.#hold('read');
        guard.release();
        return reader;
      };
      return Object.assign(guard, { downgrade });
    };
    return { line: WRITERS, canGo: () => this.holds.length === 0, go };
  }

  #hold(kind) {
    this.holds.push(kind);
    return new ModelGuard(() => {
      const [upgrade] = this.inLine(UPGRADE);
      if (upgrade && kind === 'upgradeable') this.cancel(upgrade, failure('InvalidStateError'));
      this.holds.splice(this.holds.indexOf(kind), 1);
      this.serve();
    });
  }
}

for (const policy of ['fifo', 'writer-first'] as const) {
  checkModel(`AsyncReaderWriterLock (${policy})`, {
    product: (options) => new AsyncReaderWriterLock({ ...options, policy }),
    model: (settings) => new ReaderWriterModel(settings, policy),
    observe: (lock) => [lock.readerCount, lock.isWriteLocked],
    actions: {
      waitUntilIdle,
      readerLock: { weight: 4, run: (lock, pick) => lock.readerLock(pick.options()) },
      writerLock: { weight: 3, run: (lock, pick) => lock.writerLock(pick.options()) },
      upgradeable: { weight: 3, run: (lock, pick) => lock.upgradeableReaderLock(pick.options()) },
      tryReaderLock: { weight: 1, run: (lock) => lock.tryReaderLock() },
      tryWriterLock: { weight: 1, run: (lock) => lock.tryWriterLock() },
      withLock: {
        weight: 1,
        lane: null,
        run: (lock, pick) =>
          lock[pick.of('withReaderLock', 'withWriterLock')](
            () => lock.isWriteLocked,
            pick.options(),
          ),
      },
      upgrade: {
        weight: 4,
        run: (_, pick) => pick.guard((guard) => guard.upgrade)?.upgrade(pick.options()),
      },
      downgrade: (_, pick) => pick.guard((guard) => guard.downgrade)?.downgrade(),
      // Inside a listener, an aborted wait may rightly get either reason.
      cancelWaiters: { ...cancelWaiters, isTopLevel: true },
      release: { ...release, weight: 6 },
    },
  });
}
