// Every abort listener and timer that ends a wait is set here.

/** The longest delay that `setTimeout` honours. A longer one would fire at once. */
export const MAX_DELAY = 2 ** 31 - 1;

interface RingNode {
  previous: RingNode | undefined;
  next: RingNode | undefined;
}

/** A signal's listener. It forms a ring with the signal's watches, oldest first. */
type AbortListeners = RingNode & (() => void);

/** One listener per signal, because `addEventListener` scans the listeners already there. */
const listenersBySignal = /* @__PURE__ */ new WeakMap<AbortSignal, AbortListeners>();

/** Waits for a signal to abort or a timeout to pass, at constant cost however many share the signal. */
export class Watch implements RingNode {
  readonly signal: AbortSignal | undefined;
  previous: RingNode | undefined;
  next: RingNode | undefined;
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
      const listeners = (this.next = listenersBySignal.get(signal) ?? Watch.#listenTo(signal));
      this.previous = listeners.previous!;
      this.previous.next = listeners.previous = this;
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
    listenersBySignal.delete(signal!);
    signal!.removeEventListener('abort', next as AbortListeners);
  }

  static #listenTo(signal: AbortSignal): AbortListeners {
    const listeners = ((): void => {
      // Anyone can dispatch an event named "abort".
      while (signal.aborted && listeners.next !== listeners) (listeners.next as Watch).#end(false);
    }) as AbortListeners;
    listeners.previous = listeners.next = listeners;
    signal.addEventListener('abort', listeners);
    listenersBySignal.set(signal, listeners);
    return listeners;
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
