// What a thread's watcher and `watch` promise, whatever the collector and the worker's owner do.
import { describe, expect, it } from 'vitest';
import { runProgram } from './support/threads.js';

const passes = async (name, method = 'the watcher') =>
  expect((await runProgram('watched.js', name, method)).stdout).toBe('true\n');

describe('the watcher reclaims a terminated worker when', () => {
  it.each([
    'a lock in workerData is first opened after the watcher has lost it',
    'a primitive of any kind is first opened after the watcher has lost it',
    'a worker closes a lost lock, and opens it again much later',
    'a worker made the lock, and the watcher has never opened it',
    'a worker made a monitor, and the watcher has never opened it',
    'the holder was started by that worker, and the watcher has lost the lock',
    'the holder was started by that worker, and the watcher has the lock open',
    'the watcher closed the lock before the worker opened it',
    'the watcher closed the lock while the worker held it',
    'the watcher is itself a watched worker',
  ])('%s', (name) => passes(name));
});

it('the watcher does not keep a primitive that a living worker has closed', () =>
  passes('a worker has closed what it was sent, which is then collected'));

it('the watcher is not flooded with reports', () =>
  passes('a worker makes private primitives, and opens one lock over and over'));

it('a worker sends all its reports over one channel', () =>
  passes('a blocked worker reports many primitives'));

it('a worker does not keep a slot for its sibling’s sake', () =>
  passes('a worker has lost a lock that a younger worker has open'));

describe.each(['the watcher', 'watch'])('the end of a worker under %s', (method) => {
  it.each([
    'its listeners were removed before it was terminated',
    'an earlier exit listener throws',
    'it runs out of memory with no error listener, so that Node emits no exit',
  ])('is noticed when %s', (name) => passes(name, method));

  it.each([
    'it is not reclaimed while it runs, whatever happens to its listeners',
    'an unreferenced worker that holds a lock lets the process end',
  ])('%s', (name) => passes(name, method));
});
