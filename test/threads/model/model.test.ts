import { describe, expect, it } from 'vitest';
import { bugs } from './bugs.js';
import { explore } from './explore.js';
import { buildProduct } from './product.js';
import { scenarios } from './scenarios.js';

const product = await buildProduct();

describe('in every interleaving', { timeout: 3_600_000 }, () => {
  it.each(Object.entries(scenarios))('%s', async (_, scenario) => {
    const { violation, trace, endings } = await explore(product, scenario);
    expect(violation, trace?.join('\n')).toBeUndefined();
    expect(endings).toBeGreaterThan(0);
  });
});

describe('the checker finds it if', { timeout: 3_600_000 }, () => {
  it.each(Object.entries(bugs))('%s', async (_, bug) => {
    const { violation } = await explore(await buildProduct(bug), scenarios[bug.scenario]);
    expect(violation).toMatch(bug.violation);
  });
});
