jest.mock('asyncex');
jest.mock('asyncex/context');
jest.mock('asyncex/diagnostics');
jest.mock('asyncex/redis');
jest.mock('asyncex/threads');
jest.mock('@asyncex/lock');

test('a class can be constructed, and its own and inherited methods are mocks', async () => {
  const { AsyncLock, AsyncProducerConsumerQueue } = require('asyncex');
  const lock = new AsyncLock({ name: 'mocked' });
  expect(AsyncLock).toHaveBeenCalledWith({ name: 'mocked' });
  lock.withLock.mockResolvedValue('stubbed');
  expect(await lock.withLock(() => 'real')).toBe('stubbed');
  expect(jest.isMockFunction(lock.cancelWaiters)).toBe(true);
  expect(jest.isMockFunction(new AsyncProducerConsumerQueue().enqueue)).toBe(true);
});

test.each([
  'asyncex',
  'asyncex/context',
  'asyncex/diagnostics',
  'asyncex/redis',
  'asyncex/threads',
  '@asyncex/lock',
])('every class and function of %s is a mock', (specifier) => {
  const actual = jest.requireActual(specifier);
  const mocked = require(specifier);
  const names = Object.keys(actual).filter((name) => typeof actual[name] === 'function');
  expect(names).not.toEqual([]);
  expect(names.filter((name) => !jest.isMockFunction(mocked[name]))).toEqual([]);
});
