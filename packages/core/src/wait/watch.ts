// Every abort listener and timer that ends a wait is set here.

/** The longest delay that `setTimeout` honours. A longer one would fire at once. */
export const MAX_DELAY = 2 ** 31 - 1;

interface Link {
  previous: Link | undefined;
  next: Link | undefined;
}

/** A signal's listener. It forms a ring with the signal's watches, oldest first. */
type Audience = Link & (() => void);

/** One listener per signal, because `addEventListener` scans the listeners already there. */
const audiences = /* @__PURE__ */ new WeakMap<AbortSignal, Audience>();

/** Waits for a signal to abort or a timeout to pass, at constant cost however many share the signal. */
export class Watch implements Link {
  readonly signal: AbortSignal | undefined;
  previous: Link | undefined;
  next: Link | undefined;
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
    if (signal) {
      const audience = (this.next = audiences.get(signal) ?? Watch.#listenTo(signal));
      this.previous = audience.previous!;
      this.previous.next = audience.previous = this;
    }
    if (timeout < Infinity) this.#startTimer(timeout);
  }

  /** Removes the timer, and the listener if no other watch needs it. Calling it again does nothing. */
  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const { signal, previous, next } = this;
    if (!previous) return;
    previous.next = next;
    next!.previous = previous;
    this.previous = this.next = undefined;
    if (previous !== next) return;
    audiences.delete(signal!);
    signal!.removeEventListener('abort', next as Audience);
  }

  static #listenTo(signal: AbortSignal): Audience {
    const audience = ((): void => {
      // Anyone can dispatch an event named "abort".
      while (signal.aborted && audience.next !== audience) (audience.next as Watch).#end(false);
    }) as Audience;
    audience.previous = audience.next = audience;
    signal.addEventListener('abort', audience);
    audiences.set(signal, audience);
    return audience;
  }

  #startTimer(remaining: number): void {
    this.#timer = setTimeout(
      () => {
        // On workerd, `clearTimeout` does nothing to the timer of another request.
        if (this.#timer === undefined) return;
        if (remaining > MAX_DELAY) this.#startTimer(remaining - MAX_DELAY);
        else this.#end(true);
      },
      Math.min(remaining, MAX_DELAY),
    );
  }

  #end(isTimeout: boolean): void {
    this.stop();
    this.#onEnd(isTimeout);
  }
}
