// What belongs to a whole thread: its identity, its open primitives and its pending async waits.

// Other threads live in real time, so fake timers must not replace these.
const { Date, performance, setInterval, clearInterval, setTimeout } = globalThis;

const THREAD = /* @__PURE__ */ Symbol.for('asyncex.thread');

/** A queue in which this thread has async waiters. */
export interface AsyncSide {
  /** Called before the thread blocks, and so stops answering for those waiters. */
  stepAside(): void;
}

/** Milliseconds on a clock that never jumps, but that only this thread can read. */
export function now(): number {
  return performance.now();
}

/** Milliseconds on a clock that all threads share, cut to 32 bits. */
export function wallClock(): number {
  return Date.now() | 0;
}

/** `Atomics.waitAsync`, or a short pause where there is none. `undefined` if the word has changed. */
export function sleepAsync(
  words: Int32Array,
  index: number,
  value: number,
  ms: number,
): Promise<unknown> | undefined {
  if (!Atomics.waitAsync) return new Promise((resolve) => setTimeout(resolve, 2));
  const sleep = Atomics.waitAsync(words, index, value, ms);
  return sleep.async ? sleep.value : undefined;
}

/** A whole number from 1 to 2^31-1 that another thread is most unlikely to draw. */
export function randomId(): number {
  return crypto.getRandomValues(new Uint32Array(1))[0]! >>> 1 || 1;
}

function nodeThreadId(): number | undefined {
  const id = globalThis.process?.getBuiltinModule?.('node:worker_threads')?.threadId;
  // A runtime that imitates Node may call each of its web workers thread 0.
  return id === 0 && 'WorkerGlobalScope' in globalThis ? undefined : id;
}

function mayBlock(): boolean {
  try {
    return Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 1, 0) === 'not-equal';
  } catch {
    return false;
  }
}

export class Thread {
  /** Node's `threadId`. Where there is none, a negative number drawn at random. */
  readonly id: number = nodeThreadId() ?? -1 - randomId();
  /** Tells this thread's slots from those of a thread that has the same `id` by chance. */
  readonly nonce: number = randomId();
  /** False on a page's main thread. */
  readonly mayBlock: boolean = mayBlock();
  readonly #open = new Map<string, WeakRef<object>>();
  readonly #collected = new FinalizationRegistry<string>((id) => {
    if (!this.find(id)) this.forget(id);
  });
  readonly #asyncSides = new Set<AsyncSide>();
  #keepAlive: ReturnType<typeof setInterval> | undefined;

  /** This thread's object for the primitive with this id. */
  find(id: string): object | undefined {
    return this.#open.get(id)?.deref();
  }

  remember(id: string, primitive: object): void {
    this.#open.set(id, new WeakRef(primitive));
    this.#collected.register(primitive, id);
  }

  forget(id: string): void {
    this.#open.delete(id);
  }

  /** Keeps the thread alive, which `Atomics.waitAsync` alone does not, until `stopWaiting`. */
  startWaiting(side: AsyncSide): void {
    this.#asyncSides.add(side);
    this.#keepAlive ??= setInterval(() => {}, 2 ** 30);
  }

  stopWaiting(side: AsyncSide): void {
    if (!this.#asyncSides.delete(side) || this.#asyncSides.size > 0) return;
    clearInterval(this.#keepAlive);
    this.#keepAlive = undefined;
  }

  /** Call before blocking, so that no other thread waits for this one's event loop. */
  stepAside(): void {
    for (const side of this.#asyncSides) side.stepAside();
  }
}

/** The running thread. It is kept on `globalThis`, so that every copy of the core finds the same. */
export function currentThread(): Thread {
  if (!(THREAD in globalThis)) Object.defineProperty(globalThis, THREAD, { value: new Thread() });
  return (globalThis as { [THREAD]?: Thread })[THREAD]!;
}
