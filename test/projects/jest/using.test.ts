import { expect, test } from '@jest/globals';
import all, { AsyncLock } from 'asyncex';
import { typedJob } from './common/typed-job';

test('`using` releases under jsdom, given the polyfill', typedJob);

test('a default import compiled to CommonJS is the whole module', () => {
  expect(all.AsyncLock).toBe(AsyncLock);
});
