// Plays one random sequence of steps on a primitive and on its model, and compares the two traces.

import { byPriority, lifo, type PrimitiveOptions } from '@asyncex/core';
import fc from 'fast-check';
import { onTestFinished, test, vi } from 'vitest';
import type { Settings } from './model.js';
import type { Picker } from './picker.js';
import { Run, type Action, type Subject } from './run.js';

export interface Spec {
  /** These two must make the same picks, in the same order. */
  product(options: PrimitiveOptions, pick: Picker): Subject;
  model(settings: Settings, pick: Picker): Subject;
  /** The getters to compare after each step, besides `waiterCount` and each guard's `isHeld`. */
  observe(subject: Subject): unknown;
  /** Steps besides aborts, passing time, `cancelWaiters` and microtask flushes. */
  actions: Record<string, Action | Action['run']>;
  /** Default: all three. */
  orders?: Settings['order'][];
}

const ORDERS = { fifo: undefined, lifo, byPriority };
const RUNS = Number(process.env.MODEL_RUNS ?? 300);
const SEED = process.env.MODEL_SEED ?? '1';

function abort(pick: Picker) {
  const controller = pick.recent(pick.controllers, 'signal');
  controller?.abort(`reason ${pick.controllers.indexOf(controller)}`);
}

/** An action that cancels every wait. */
export const cancelWaiters: Action = {
  weight: 0.5,
  run: (subject, pick) => subject.cancelWaiters(pick.of(undefined, 'cancelled')),
};

const COMMON: Spec['actions'] = {
  abort: { isTopLevel: true, run: (_, pick) => abort(pick) },
  advance: {
    isTopLevel: true,
    run: (_, pick) => void vi.advanceTimersByTime(pick.of(10, 9, 1, 20)),
  },
  cancelWaiters,
};

/** An action that releases a guard, at times one that is released already. */
export const release: Action = { weight: 4, run: (_, pick) => pick.guard()?.release() };

/** An action that waits until a lock is idle. */
export const waitUntilIdle: Action = {
  run: (subject, pick) => subject.waitUntilIdle(pick.options()),
};

interface Step {
  name: string;
  action?: Action;
  /** Whether it runs in an abort listener that comes before the primitive's own. */
  isInListener?: boolean;
}

/** Each kind of step, repeated by its weight. */
function stepsOf(spec: Spec) {
  const steps: Step[] = Array(24).fill({ name: 'flush' });
  for (const [name, entry] of Object.entries({ ...COMMON, ...spec.actions })) {
    const action: Action = typeof entry === 'function' ? { run: entry } : entry;
    const count = Math.ceil((action.weight ?? 2) * 6);
    for (let i = 0; i < count; i++) {
      steps.push({ name, action, isInListener: i % 6 === 2 && !action.isTopLevel });
    }
  }
  return steps;
}

async function play(run: Run, steps: [Step, number][]) {
  for (const [{ name, action, isInListener }, dice] of steps) {
    run.pick.roll(dice);
    if (!action) {
      run.write(name, await run.flush());
    } else if (isInListener && run.pick.settings.maxWaiters === Infinity) {
      // Just when an aborted wait leaves is not promised, so neither is whether it still counts
      // towards `maxWaiters`, or whether its leaving settles the new wait before that is tracked.
      let result = 'not run';
      run.pick.onAbort = () => (result = run.perform({ ...action, lane: null }));
      abort(run.pick);
      run.pick.onAbort = undefined;
      run.write(`abort, whose listener calls ${name}`, result);
    } else {
      run.write(name, run.perform(action));
    }
  }
  await run.finish();
  return run.trace;
}

function compare(actual: string[], expected: string[]) {
  const index = expected.findIndex((line, i) => line !== actual[i]);
  if (index === -1) return;
  const agreed = expected.slice(0, index).join('\n');
  throw new Error(`After\n${agreed}\n\nmodel:   ${expected[index]}\nproduct: ${actual[index]}`);
}

/**
 * Declares the test that a primitive behaves as its model does. `MODEL_RUNS` sets the number of
 * sequences and `MODEL_SEED` their seed: a number, or `fresh`. `MODEL_SHRINK=no` reports a failure
 * as it was found.
 */
export function checkModel(name: string, spec: Spec) {
  const seed = SEED === 'fresh' ? Math.floor(Math.random() * 2 ** 31) : Number(SEED);
  const kinds = stepsOf(spec);
  const dice = fc.nat();
  const step = fc.tuple(fc.noBias(fc.nat(kinds.length - 1)), dice);
  const property = fc.asyncProperty(
    fc.record({
      order: fc.constantFrom(...(spec.orders ?? (['fifo', 'lifo', 'byPriority'] as const))),
      maxWaiters: fc.constantFrom(Infinity, Infinity, Infinity, Infinity, Infinity, 3, 2, 0),
    }),
    fc.noBias(dice),
    fc.array(step, { maxLength: 60, size: 'max' }),
    async (settings, dice, script) => {
      vi.clearAllTimers();
      const steps = script.map(([kind, dice]): [Step, number] => [kinds[kind]!, dice]);
      const traceOf = (create: (pick: Picker) => Subject) =>
        play(new Run(settings, dice, create, spec.observe), steps);
      const options = { ...settings, order: ORDERS[settings.order] };
      const expected = await traceOf((pick) => spec.model(settings, pick));
      compare(await traceOf((pick) => spec.product(options, pick)), expected);
    },
  );

  test(`${name} follows its model: ${RUNS} sequences, seed ${seed}`, async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
    onTestFinished(() => void vi.useRealTimers());
    await fc.assert(property, {
      seed,
      numRuns: RUNS,
      endOnFailure: process.env.MODEL_SHRINK === 'no',
    });
  });
}
