// The waiting rules, written as plainly as possible: one array, and a listener and a timer per wait.
// Nothing here or in a model may import the product.

export interface Settings {
  order: 'fifo' | 'lifo' | 'byPriority';
  maxWaiters: number;
}

export interface Options {
  signal?: AbortSignal;
  timeout?: number;
  priority?: number;
  tryFirst?: boolean;
}

export interface Request<T = unknown> {
  /** Requests keep their turn only among those of the same line. Default 0. Low lines go first. */
  line?: number;
  canGo(): boolean;
  /** Takes what it asked for. Throwing rejects the wait. */
  go(): T;
  onQueue?(waiter: Waiter): void;
  onLeave?(): void;
  /** Its last chance to be granted. */
  onTimeout?(): void;
  /** Whether a limit of the primitive's own leaves no room for it to wait. */
  isRefused?(): boolean;
  /** Exempt from `maxWaiters` and `cancelWaiters`. */
  isPinned?: boolean;
  /** Counts towards `maxWaiters` only with its like. */
  takesNothing?: boolean;
}

export interface Waiter {
  request: Request;
  options: Options;
  resolve(value: unknown): void;
  reject(reason: unknown): void;
  stopWatching(): void;
}

/** Errors are compared by name. */
export const failure = (name: string) => ({ name, message: '' });

export class ModelGuard {
  isHeld = true;
  constructor(private readonly onRelease: () => void) {}

  release() {
    if (!this.isHeld) return;
    this.isHeld = false;
    this.onRelease();
  }
}

export async function runGuarded<T>(acquired: Promise<ModelGuard>, fn: (guard: ModelGuard) => T) {
  const guard = await acquired;
  try {
    return await fn(guard);
  } finally {
    guard.release();
  }
}

export class Model {
  waiters: Waiter[] = [];
  constructor(readonly settings: Settings) {}

  get waiterCount() {
    return this.waiters.length;
  }

  cancelWaiters(reason: unknown = failure('AbortError')) {
    const leavers = this.waiters.filter(({ request }) => !request.isPinned);
    for (const waiter of leavers) this.remove(waiter);
    for (const waiter of leavers) waiter.reject(reason);
    for (const waiter of leavers) waiter.request.onLeave?.();
    this.serve();
    return leavers.length;
  }

  /** Grants `request` now, refuses it now, or queues it. */
  ask<T>(request: Request<T>, options: Options = {}) {
    return new Promise<T>((resolve, reject) => {
      const { signal, timeout, tryFirst } = options;
      if (signal?.aborted && !tryFirst) throw signal.reason;
      if (this.admits(request)) {
        resolve(request.go());
        return this.serve();
      }
      if (signal?.aborted) throw signal.reason;
      if (timeout === 0) throw failure('TimeoutError');
      const rivals = this.waiters.filter(
        (each) => each.request.takesNothing === request.takesNothing,
      );
      if (rivals.length >= this.settings.maxWaiters && !request.isPinned) {
        throw failure('TooManyWaitersError');
      }
      if (request.isRefused?.()) throw failure('TooManyWaitersError');
      const onAbort = () => this.cancel(waiter, signal!.reason);
      const onTimeout = () => {
        request.onTimeout?.();
        this.cancel(waiter, failure('TimeoutError'));
      };
      const timer = timeout && setTimeout(onTimeout, timeout);
      signal?.addEventListener('abort', onAbort);
      const stopWatching = () => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', onAbort);
      };
      const waiter = { request, options, resolve, reject, stopWatching } as Waiter;
      this.waiters.push(waiter);
      request.onQueue?.(waiter);
      // The order may have put it first.
      if (this.settings.order !== 'fifo') this.serve(request.line ?? 0);
    });
  }

  /** A `waitUntilIdle`, which is served after every other line. */
  askIdle(isIdle: () => boolean, options?: Options) {
    return this.ask({ line: 9, takesNothing: true, canGo: isIdle, go() {} }, options);
  }

  /** Grants `request` now, or returns `undefined`. */
  tryAsk<T>(request: Request<T>) {
    if (!this.admits(request)) return undefined;
    const result = request.go();
    this.serve();
    return result;
  }

  /** Grants the first of a line, again and again, until no line's first can go. */
  serve(onlyLine?: number) {
    for (;;) {
      const lines = [...new Set(this.waiters.map(({ request }) => request.line ?? 0))].sort();
      const line = lines.find(
        (line) => line === (onlyLine ?? line) && this.firstOf(line)?.request.canGo(),
      );
      if (line === undefined) return;
      this.grant(this.firstOf(line)!);
    }
  }

  /** Grants up to `count` waiters whether or not they can go. */
  wake(count = Infinity) {
    let woken = 0;
    for (let waiter; woken < count && (waiter = this.firstOf(0)); woken++) this.grant(waiter);
    this.serve();
    return woken;
  }

  cancel(waiter: Waiter, reason: unknown) {
    if (!this.waiters.includes(waiter)) return false;
    this.evict(waiter, reason);
    this.serve();
    return true;
  }

  inLine(line: number) {
    return this.waiters.filter(({ request }) => (request.line ?? 0) === line);
  }

  private admits(request: Request) {
    return this.inLine(request.line ?? 0).length === 0 && request.canGo();
  }

  private firstOf(line: number): Waiter | undefined {
    const waiters = this.inLine(line);
    if (this.settings.order === 'lifo') waiters.reverse();
    if (this.settings.order === 'byPriority') {
      waiters.sort((a, b) => (b.options.priority ?? 0) - (a.options.priority ?? 0));
    }
    const [first] = waiters;
    // An aborted signal is never granted, even if its listener has yet to run.
    if (!first?.options.signal?.aborted) return first;
    this.evict(first, first.options.signal.reason);
    return this.firstOf(line);
  }

  private grant(waiter: Waiter) {
    this.remove(waiter);
    try {
      waiter.resolve(waiter.request.go());
    } catch (error) {
      waiter.reject(error);
    }
  }

  private evict(waiter: Waiter, reason: unknown) {
    this.remove(waiter);
    waiter.reject(reason);
    waiter.request.onLeave?.();
  }

  private remove(waiter: Waiter) {
    this.waiters = this.waiters.filter((other) => other !== waiter);
    waiter.stopWatching();
  }
}
