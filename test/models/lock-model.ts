import { Model, ModelGuard, runGuarded, type Options } from './harness/model.js';

export class LockModel extends Model {
  holder: ModelGuard | undefined;
  /** For each guard whose holder is in a condition wait, what to do if it is released meanwhile. */
  readonly misuses = new Map<ModelGuard, () => void>();

  get isLocked() {
    return this.holder !== undefined;
  }

  lock(options?: Options) {
    return this.ask(this.#request(), options);
  }

  tryLock() {
    return this.tryAsk(this.#request());
  }

  withLock<T>(fn: () => T, options?: Options) {
    return runGuarded(this.lock(options), fn);
  }

  waitUntilIdle(options?: Options) {
    return this.askIdle(() => !this.isLocked, options);
  }

  free() {
    this.holder = undefined;
    this.serve();
  }

  #request() {
    const guard: ModelGuard = new ModelGuard(() => {
      this.misuses.get(guard)?.();
      if (this.holder === guard) this.free();
    });
    return { canGo: () => !this.isLocked, go: () => (this.holder = guard) };
  }
}
