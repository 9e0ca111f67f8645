import fc from 'fast-check';
import { test } from 'vitest';

const RUNS = Number(process.env.MODEL_RUNS ?? 300);
const SEED = process.env.MODEL_SEED ?? '1';

/** Declares a test of `check` on random inputs, under the same settings as `checkModel`. */
export function checkProperty(name: string, inputs: fc.Arbitrary<unknown>[], check) {
  const seed = SEED === 'fresh' ? Math.floor(Math.random() * 2 ** 31) : Number(SEED);
  test(`${name}: ${RUNS} sequences, seed ${seed}`, () =>
    fc.assert(
      fc.asyncProperty(fc.tuple(...inputs), (values) => check(...values)),
      { seed, numRuns: RUNS },
    ));
}
