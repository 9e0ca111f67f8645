// How a queue was completed. An error cannot live in shared memory, so its name, message and code do.

const OUTCOME = 0;
const LENGTH = 1;
const TEXT = 2;

const OPEN = 0;
const ENDED = 1;
const FAILED = 2;

const MAX_NAME = 100;
const MAX_MESSAGE = 1000;

/** How many words it takes. Escaped by JSON, a character is at most six bytes. */
export const COMPLETION_WORDS: number =
  TEXT + Math.ceil((6 * (2 * MAX_NAME + MAX_MESSAGE) + 64) / 4);

function describe(error: unknown): object {
  const cut = (text: unknown, max: number): string | undefined =>
    typeof text === 'string' ? text.slice(0, max) : undefined;
  const isObject = Object(error) === error;
  const { name, message, code } = (isObject ? error : { message: String(error) }) as Error & {
    code?: unknown;
  };
  return {
    name: cut(name, MAX_NAME),
    message: cut(message, MAX_MESSAGE),
    code: cut(code, MAX_NAME),
  };
}

export class Completion {
  readonly #words: Int32Array;
  readonly #base: number;
  #error: unknown;

  constructor(words: Int32Array, base: number) {
    this.#words = words;
    this.#base = base;
  }

  /** Whether some thread has begun to complete the queue. */
  get isDecided(): boolean {
    return Atomics.load(this.#words, this.#base + OUTCOME) !== OPEN;
  }

  /** What was passed to `decide`: the same value on that thread, and a likeness on others. */
  get error(): unknown {
    if (this.#error !== undefined) return this.#error;
    if (Atomics.load(this.#words, this.#base + OUTCOME) !== FAILED) return undefined;
    const length = Atomics.load(this.#words, this.#base + LENGTH);
    if (length === 0) return new Error('The thread that completed the queue did not say why');
    const start = 4 * (this.#base + TEXT);
    const bytes = new Uint8Array(this.#words.buffer).slice(start, start + length);
    const { message, ...rest } = JSON.parse(new TextDecoder().decode(bytes));
    return (this.#error = Object.assign(new Error(message), rest));
  }

  /** Only the first call, on any thread, counts. */
  decide(error: unknown): void {
    const hasFailed = error !== undefined;
    // First, because a getter of the error may throw.
    const bytes = hasFailed && new TextEncoder().encode(JSON.stringify(describe(error)));
    const outcome = hasFailed ? FAILED : ENDED;
    if (Atomics.compareExchange(this.#words, this.#base + OUTCOME, OPEN, outcome) !== OPEN) return;
    if (!bytes) return;
    this.#error = error;
    new Uint8Array(this.#words.buffer).set(bytes, 4 * (this.#base + TEXT));
    Atomics.store(this.#words, this.#base + LENGTH, bytes.length);
  }
}
