// What a thread does next depends only on what its operations have returned so far. So a thread is a
// tree: a node is its next operation, with a child for each result. To grow the tree, the real code
// is run again from its start and fed the results on the path, which stands in for pausing it.
import { setImmediate } from 'node:timers/promises';
import { ACCESSES, type Memory } from './memory.js';

/** Unwinds a run that has reached an operation whose result only the scheduler can give. */
const PAUSED = Symbol('paused');
/** A thread that takes more steps than this is spinning, or waiting for another in a loop. */
const MAX_STEPS = 700;
/** The words before this are the scheduler's. */
const FIRST_SHARED_WORD = 64;

export class Step {
  /** Unknown until a run gets here. */
  operation;
  readonly children = new Map<unknown, Step>();
  readonly id: number;

  constructor(
    readonly all: Step[],
    readonly parent?: Step,
    readonly result?: unknown,
  ) {
    this.id = all.push(this) - 1;
  }

  after(result) {
    let child = this.children.get(result);
    if (!child) this.children.set(result, (child = new Step(this.all, this, result)));
    return child;
  }
}

export class Replayer {
  /** The package's exports, running on the stand-ins. */
  readonly product;
  readonly Atomics;
  readonly #memory: Memory;
  readonly #bases = new Map<ArrayBufferLike, number>();
  #nextBase = FIRST_SHARED_WORD;
  #run;

  constructor(loadProduct, memory: Memory) {
    this.#memory = memory;
    this.Atomics = { ...this.#atomics(false), ignored: this.#atomics(true) };
    this.product = loadProduct(this.#globals());
  }

  /** Runs `setup` straight on the model's memory. */
  setUp(setup) {
    this.#run = newRun(0, new Step([]), []);
    return setup();
  }

  /** Does what Node does when the running thread ends by itself. */
  exit() {
    this.#run.onExit();
    this.#run.reallyExit();
    this.#run.isKeptAlive = false;
  }

  /** Finds the operation of `step`, and those that would follow if no other thread ran. */
  async grow(step: Step, threadId, program) {
    const results = [];
    let root = step;
    for (; root.parent; root = root.parent) results.push(root.result);
    const run = (this.#run = newRun(threadId, root, results));
    const mark = this.#memory.mark;
    let ending;
    program((kind) => this.#perform({ kind })).then(
      () =>
        (ending = run.isKeptAlive
          ? { kind: 'fail', message: 'A thread never exits' }
          : { kind: 'end' }),
      (error) => (ending = { kind: 'fail', message: String(error?.message ?? error) }),
    );
    // The thread's event loop.
    for (await setImmediate(); !run.isPaused; await setImmediate()) {
      try {
        const events = run.events.map(({ address, ms }) => ({ address, ms }));
        const choice = this.#perform(ending ?? { kind: 'idle', events });
        const [event] = run.events.splice(choice >> 1, 1);
        if (choice & 1) run.clock += event.ms;
        event.callback();
      } catch (error) {
        if (error !== PAUSED) throw error;
        break;
      }
    }
    this.#memory.rollBack(mark);
  }

  #perform(operation) {
    const run = this.#run;
    if (run.isPaused) throw PAUSED;
    if (++run.steps > MAX_STEPS) operation = { kind: 'fail', message: 'A thread never finishes' };
    const known = (run.step.operation ??= operation);
    if (known.kind !== operation.kind || known.address !== operation.address) {
      // Not thrown, for the product could catch it.
      run.step.operation = { kind: 'fail', message: 'The thread is not deterministic' };
      run.results.length = 0;
    }
    let result;
    if (run.results.length > 0) result = run.results.pop();
    else if (ACCESSES.includes(operation.kind)) result = this.#memory.apply(operation);
    // Guesses. A wrong one costs only a branch that is never taken.
    else if (operation.kind === 'notify') result = operation.isIgnored ? undefined : 0;
    else if (operation.kind === 'waitAsync') result = true;
    else {
      run.isPaused = true;
      throw PAUSED;
    }
    run.step = run.step.after(result);
    return result;
  }

  #addressOf(array, index) {
    if (!this.#bases.has(array.buffer)) {
      this.#bases.set(array.buffer, this.#nextBase);
      this.#nextBase += array.buffer.byteLength / 4;
    }
    if (!(index >= 0 && index < array.length)) throw new RangeError(`Bad index ${index}`);
    return this.#bases.get(array.buffer) + (index * array.BYTES_PER_ELEMENT) / 4;
  }

  #atomics(isIgnored) {
    const perform = (kind) => (array, index, a?, b?) => {
      const [address, isWide] = [this.#addressOf(array, index), array.BYTES_PER_ELEMENT === 8];
      return this.#perform({ kind, address, isWide, a, b, isIgnored });
    };
    return {
      ...Object.fromEntries([...ACCESSES, 'notify'].map((kind) => [kind, perform(kind)])),
      wait: (array, index, value, ms) => {
        // The product's test of whether it may block, on memory of its own.
        if (array.length === 1) return 'not-equal';
        if (!perform('wait')(array, index, value, ms)) return 'ok';
        this.#run.clock += ms;
        return 'timed-out';
      },
      waitAsync: (array, index, value, ms) => {
        // The product's timers: the heartbeat, and a turn of the event loop, which nothing here needs.
        if (array.length === 1) {
          const then = (callback) => this.#run.events.push({ ms, callback });
          return { async: true, value: ms < 1 ? Promise.resolve() : { then } };
        }
        const address = this.#addressOf(array, index);
        const then = (callback) => this.#run.events.push({ address, ms, callback });
        return { async: perform('waitAsync')(array, index, value), value: { then } };
      },
    };
  }

  /** Copies to and from shared memory are not atomic, so they go a word at a time. */
  #bytesClass() {
    const { store, load } = this.Atomics;
    return class extends Uint8Array {
      override set(bytes, offset) {
        const words = new Int32Array(Math.ceil(bytes.length / 4));
        new Uint8Array(words.buffer).set(bytes);
        words.forEach((word, i) => store(this, offset + 4 * i, word));
      }

      override slice(start, end) {
        const words = new Int32Array(Math.ceil((end - start) / 4));
        return new Uint8Array(
          words.map((_, i) => load(this, start + 4 * i)).buffer,
          0,
          end - start,
        );
      }
    };
  }

  #globals() {
    // Reading the clock takes long enough that a spinning thread tries only once.
    const performance = { now: () => (this.#run.clock += 0.02) };
    const setTimeout = (callback, ms) => {
      const timer = { ms, callback };
      this.#run.events.push(timer);
      return timer;
    };
    const clearTimeout = (timer) => {
      this.#run.events = this.#run.events.filter((event) => event !== timer);
    };
    const fixed = {
      performance,
      setTimeout,
      setInterval: () => (this.#run.isKeptAlive = true),
      clearInterval: () => (this.#run.isKeptAlive = false),
      Date: { now: () => this.#run.clock },
      process: Object.defineProperty(
        {
          getBuiltinModule: () => ({ threadId: this.#run.threadId }),
          prependListener: (_, listener) => (this.#run.onExit = listener),
          on() {},
        },
        'reallyExit',
        { get: () => () => {}, set: (wrapper) => (this.#run.reallyExit = wrapper) },
      ),
    };
    const global = new Proxy(fixed, {
      get: (_, key) => fixed[key] ?? this.#run.global[key],
      has: (_, key) => key in this.#run.global,
      defineProperty: (_, key, { value }) => Reflect.set(this.#run.global, key, value),
    });
    return {
      globalThis: global,
      Atomics: this.Atomics,
      Uint8Array: this.#bytesClass(),
      setTimeout,
      clearTimeout,
      crypto: { getRandomValues: (array) => array.fill((this.#run.random += 2)) },
      WeakRef: class {
        constructor(readonly target) {}
        deref = () => this.target;
      },
      FinalizationRegistry: class {
        register() {}
        unregister() {}
      },
    };
  }
}

function newRun(threadId, step: Step, results) {
  return { threadId, step, results, steps: 0, clock: 0, random: 0, events: [], global: {} } as any;
}
