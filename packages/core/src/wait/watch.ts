// Every abort listener and timer that ends a wait is set here.
//
// All the waits that use one signal share one abort listener. The listener and the waits' `Watch`
// objects form a circular linked list, so a wait can join or leave in constant time. The last wait
// to leave removes the listener.

/** The longest delay that `setTimeout` honours. A longer one would fire at once. */
export const MAX_DELAY = 2 ** 31 - 1;

interface RingNode {
  previous: RingNode | undefined;
  next: RingNode | undefined;
}

/**
 * A signal's abort listener. The function is also the head of a circular list that holds the
 * signal's `Watch` objects, oldest first.
 */
type AbortListeners = RingNode & (() => void);

/**
 * Each signal gets only one listener, because `addEventListener` gets slower with every listener
 * that the signal already has.
 */
const listenersBySignal = /* @__PURE__ */ new WeakMap<AbortSignal, AbortListeners>();

/**
 * Calls back when a signal aborts or a timeout passes. Its cost does not depend on how many other
 * watches share the signal.
 */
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

  /**
   * Clears the timer, and removes the abort listener if no other `Watch` uses the same signal.
   * Calling `stop` again does nothing.
   */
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
      // Check `aborted`, because any code can dispatch an event named "abort" on a signal that has
      // not aborted.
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
        // On workerd (Cloudflare's runtime), `clearTimeout` cannot cancel a timer that another
        // request set. So the timer can fire after `stop`.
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
