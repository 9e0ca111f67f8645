// The scheduler. It tries every order of the threads' atomic operations, depth first, and visits no
// state twice. Short timers may fire at any moment. The product's heartbeat fires only if a scenario
// allows it, so it cannot hide a lost wake-up.
import { ACCESSES, Memory } from './memory.js';
import { Replayer, Step } from './replay.js';

const HEARTBEAT_MS = 100;

// The scheduler's words: each thread's step, and two more.
const LAST_RUN = 60;
const IS_STOPPED = 61;
/** Added to a word's address: its sleeper's id, negative once notified. */
const SLEEPERS = 1 << 13;

/**
 * A thread's code. It gets the opened primitives; `note`, `count` and `read`, for words that threads
 * share outside the product; `assert`; `untilAsleep` and `untilStopped`, which wait for thread 1; and
 * `exit`, which must be the last thing that a thread does.
 */
type Code = (scope) => unknown;

export interface Scenario {
  /** Makes the primitives, by name. */
  setup(product, Atomics): Record<string, any>;
  /** The threads, whose ids count from 1. Each `prepare` runs alone, before any `run`. */
  threads: (Code | { prepare: Code; run: Code })[];
  /** The most switches away from a thread that could go on. Default: no limit. */
  preemptions?: number;
  /** Stops thread 1 for good, at any of its steps. After a kill, another thread reclaims it. */
  stop?: 'freeze' | 'kill';
  /** Lets a sleeper's heartbeat fire when nothing else can happen. */
  hasHeartbeat?: boolean;
  /** Runs on a thread of its own after all the others. */
  finally?: Code;
}

class Violation extends Error {}

class Explorer {
  readonly #scenario: Scenario;
  readonly #memory = new Memory();
  readonly #replayer: Replayer;
  readonly #steps: Step[] = [];
  readonly #programs = [];
  readonly #visited = new Map<number, number>();
  readonly #futexes = new Set<number>();
  readonly #trace = [];
  #endings = 0;

  constructor(loadProduct, scenario: Scenario) {
    this.#scenario = scenario;
    this.#replayer = new Replayer(loadProduct, this.#memory);
    const { product, Atomics } = this.#replayer;
    const notes = new Int32Array(new SharedArrayBuffer(64));
    const handles = this.#replayer.setUp(() => {
      const made = Object.entries(scenario.setup(product, Atomics));
      for (const [, primitive] of made) primitive.close();
      return made.map(([name, { handle }]) => [name, handle]);
    });
    const tools = {
      product,
      Atomics,
      handles: Object.fromEntries(handles),
      note: (index, value = 1) => void Atomics.ignored.add(notes, index, value),
      count: (index, value = 1) => Atomics.add(notes, index, value),
      read: (index) => Atomics.load(notes, index),
      exit: () => this.#replayer.exit(),
      assert(condition, message) {
        if (!condition) throw new Error(message);
      },
    };
    const reclaim = (scope) => handles.forEach(([name]) => scope[name].reclaim(1));
    const codes = [...scenario.threads, scenario.stop === 'kill' && reclaim, scenario.finally];
    codes.forEach((code: any, thread) => {
      const isLate = thread >= scenario.threads.length;
      this.#programs.push(async (perform) => {
        if (!code) return;
        const opened = handles.map(([name, handle]) => [name, product[handle.kind].from(handle)]);
        const scope = { ...tools, ...Object.fromEntries(opened) };
        scope.untilAsleep = () => perform('untilAsleep');
        scope.untilStopped = () => perform('untilStopped');
        if (code.prepare) await code.prepare(scope);
        if (!isLate) perform('ready');
        await (code.run ?? code)(scope);
      });
      this.#memory.set(thread, new Step(this.#steps).id);
    });
  }

  async run() {
    try {
      for (const thread of this.#scenario.threads.keys()) {
        for (let isReady = false; !isReady; this.#movesOf(thread, false)[0]()) {
          await this.#grow(thread);
          isReady = this.#stepOf(thread).operation.kind === 'ready';
        }
      }
      await this.#visit(this.#scenario.preemptions ?? Infinity);
      return { states: this.#visited.size, endings: this.#endings };
    } catch (error) {
      if (!(error instanceof Violation)) throw error;
      const trace = this.#trace.map(([thread, { kind, address = '' }]) =>
        `thread ${thread + 1}: ${kind} ${address}`.trim(),
      );
      return { violation: error.message, trace };
    }
  }

  async #visit(preemptions) {
    const memory = this.#memory;
    const running = [];
    for (const thread of this.#programs.keys()) {
      if (!this.#mayRun(thread, running)) continue;
      if (!this.#stepOf(thread).operation) await this.#grow(thread);
      if (this.#stepOf(thread).operation.kind !== 'end') running.push(thread);
    }
    if (running.length === 0) this.#endings++;

    let moves = running.map((thread) => this.#movesOf(thread, false));
    if (moves.every((each) => each.length === 0) && this.#scenario.hasHeartbeat) {
      moves = running.map((thread) => this.#movesOf(thread, true));
    }
    if (running.length > 0 && moves.every((each) => each.length === 0)) {
      throw new Violation(`Thread ${running[0] + 1} sleeps for ever`);
    }

    // First, so that a thread that spins on the stopped one is found before its every spin is tried.
    if (this.#scenario.stop && running[0] === 0) await this.#stop(preemptions);

    const last = running.indexOf(memory.words[LAST_RUN] - 1);
    const isMidRun = last >= 0 && moves[last].some((move) => !move.isTimer);
    const mark = memory.mark;
    for (const [index, thread] of running.entries()) {
      const left = preemptions - Number(isMidRun && index !== last);
      for (const move of left < 0 ? [] : moves[index]) {
        this.#trace.push([thread, this.#stepOf(thread).operation]);
        move();
        if (preemptions < Infinity) memory.set(LAST_RUN, thread + 1);
        if (this.#isNew(left)) await this.#visit(left);
        memory.rollBack(mark);
        this.#trace.pop();
      }
    }
  }

  async #stop(preemptions) {
    const memory = this.#memory;
    const mark = memory.mark;
    this.#trace.push([0, { kind: this.#scenario.stop }]);
    memory.set(IS_STOPPED, 1);
    // Where it stopped matters only through what it has written.
    memory.set(0, 0);
    for (const futex of this.#scenario.stop === 'kill' ? this.#futexes : []) {
      if (Math.abs(memory.words[SLEEPERS + futex]) === 1) memory.set(SLEEPERS + futex, 0);
    }
    if (this.#isNew(preemptions)) await this.#visit(preemptions);
    memory.rollBack(mark);
    this.#trace.pop();
  }

  /** A state is worth a second visit only with more pre-emptions left. */
  #isNew(preemptions) {
    const { hash } = this.#memory;
    if (this.#visited.get(hash) >= preemptions) return false;
    this.#visited.set(hash, preemptions);
    return true;
  }

  #mayRun(thread, running) {
    const isStopped = this.#memory.words[IS_STOPPED] === 1;
    const late = thread - this.#scenario.threads.length;
    if (late < 0) return thread > 0 || !isStopped;
    return late === 0 ? isStopped : running.length === 0;
  }

  /** What `thread` can do now, as functions that do it. */
  #movesOf(thread, allowsHeartbeat) {
    const memory = this.#memory;
    const step = this.#stepOf(thread);
    const { kind, address, a: value, b: ms, events, isIgnored, message } = step.operation;
    const proceed = (result?) => memory.set(thread, step.after(result).id);
    if (ACCESSES.includes(kind)) return [() => proceed(memory.apply(step.operation))];
    const sleeperOf = (futex) => memory.words[SLEEPERS + futex];
    const fallAsleep = () => {
      if (memory.words[address] !== value) return false;
      if (sleeperOf(address) !== 0) throw new Violation('Two waits pile up on one word');
      this.#futexes.add(address);
      memory.set(SLEEPERS + address, thread + 1);
      return true;
    };
    /** The ways in which a sleep on `futex`, or a plain timer, can end. */
    const wakings = (futex, ms, resume) => {
      const isTimer = futex === undefined || sleeperOf(futex) > 0;
      if (isTimer && (ms === Infinity || (ms >= HEARTBEAT_MS && !allowsHeartbeat))) return [];
      const move = () => {
        if (futex !== undefined) memory.set(SLEEPERS + futex, 0);
        resume(Number(isTimer));
      };
      return [Object.assign(move, { isTimer })];
    };
    switch (kind) {
      case 'fail':
        throw new Violation(message);
      case 'ready':
        return [proceed];
      case 'untilAsleep': {
        const first = this.#stepOf(0).operation;
        return first.kind === 'wait' && sleeperOf(first.address) > 0 ? [proceed] : [];
      }
      case 'untilStopped':
        if (memory.words[IS_STOPPED]) return [() => proceed(true)];
        return this.#stepOf(0).operation.kind === 'end' ? [proceed] : [];
      case 'wait':
        if (Math.abs(sleeperOf(address)) === thread + 1) return wakings(address, ms, proceed);
        return [() => fallAsleep() || proceed(0)];
      case 'waitAsync':
        return [() => proceed(fallAsleep())];
      case 'idle':
        return events.flatMap((event, index) =>
          wakings(event.address, event.ms, (isTimer) => proceed(2 * index + isTimer)),
        );
      case 'notify':
        return [
          () => {
            const count = Number(sleeperOf(address) > 0);
            if (count) memory.set(SLEEPERS + address, -sleeperOf(address));
            proceed(isIgnored ? undefined : count);
          },
        ];
    }
  }

  #stepOf(thread) {
    return this.#steps[this.#memory.words[thread]];
  }

  async #grow(thread) {
    const step = this.#stepOf(thread);
    if (!step.operation) await this.#replayer.grow(step, thread + 1, this.#programs[thread]);
  }
}

/** Checks `scenario`. Gives the first `violation` and its `trace`, or else how much it explored. */
export const explore = (loadProduct, scenario: Scenario): Promise<any> =>
  new Explorer(loadProduct, scenario).run();
