import { expect, it } from 'vitest';

/** Declares a test for each scenario in `files`, which looks its result up in `getResults()`. */
export async function expectPassed(files: string[], getResults) {
  for (const file of files) {
    const { default: scenarios } = await import(`./scenarios/${file}.js`);
    it.each(Object.keys(scenarios))('%s', (name) => expect(getResults()[name]).toBe('passed'));
  }
}
