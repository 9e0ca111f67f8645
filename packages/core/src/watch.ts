// Every abort listener and timer that ends a wait is set here.

/** The longest delay that `setTimeout` honours. A longer one would fire at once. */
const MAX_DELAY = 2 ** 31 - 1;

interface Audience extends Set<Watch> {
  listener: () => void;
}

/** One listener per signal, because `addEventListener` scans the listeners already there. */
const audiences = /* @__PURE__ */ new WeakMap<AbortSignal, Audience>();

/** Waits for a signal to abort or a timeout to pass, at constant cost however many share the signal. */
export class Watch {
  readonly signal: AbortSignal | undefined;
  readonly #onEnd: (isTimeout: boolean) => void;
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** `signal` must not have aborted yet. `onEnd` is called at most once, and never after `stop`. */
  constructor(
    signal: AbortSignal | undefined,
    timeout: number,
    onEnd: (isTimeout: boolean) => void,
  ) {
    this.signal = signal;
    this.#onEnd = onEnd;
    if (signal) (audiences.get(signal) ?? Watch.#listenTo(signal)).add(this);
    if (timeout < Infinity) this.#startTimer(timeout);
  }

  /** Removes the timer, and the listener if no other watch needs it. Calling it again does nothing. */
  stop(): void {
    clearTimeout(this.#timer);
    const { signal } = this;
    const audience = signal && audiences.get(signal);
    if (audience?.delete(this) && audience.size === 0) {
      audiences.delete(signal!);
      signal!.removeEventListener('abort', audience.listener);
    }
  }

  static #listenTo(signal: AbortSignal): Audience {
    const audience = new Set() as Audience;
    audience.listener = (): void => {
      // Anyone can dispatch an event named "abort".
      if (signal.aborted) for (const watch of audience) watch.#end(false);
    };
    signal.addEventListener('abort', audience.listener);
    audiences.set(signal, audience);
    return audience;
  }

  #startTimer(remaining: number): void {
    this.#timer = setTimeout(
      () => (remaining > MAX_DELAY ? this.#startTimer(remaining - MAX_DELAY) : this.#end(true)),
      Math.min(remaining, MAX_DELAY),
    );
  }

  #end(isTimeout: boolean): void {
    this.stop();
    this.#onEnd(isTimeout);
  }
}
