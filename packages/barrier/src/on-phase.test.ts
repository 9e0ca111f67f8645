import { expect, it, vi } from 'vitest';
import { deferred, flush, track } from '../../../test/support/async.js';
import { AsyncBarrier } from './index.js';

it('runs once all have arrived, and ends before any goes on', async () => {
  const work = deferred();
  const onPhase = vi.fn(() => work.promise);
  const barrier = new AsyncBarrier(2, { onPhase });
  const controller = new AbortController();
  const resumed = [];
  const arrive = (name) =>
    barrier.signalAndWait(controller).then((phase) => resumed.push([name, phase]));
  void arrive('first');
  await flush();
  void arrive('last');
  expect(onPhase).not.toHaveBeenCalled();
  controller.abort();
  await flush();
  expect([onPhase.mock.calls, resumed]).toEqual([[[0]], []]);
  work.resolve('ignored');
  await flush();
  expect(resumed).toEqual([
    ['first', 0],
    ['last', 0],
  ]);
});

it('fails the waits of its own phase alone, however that ended', async () => {
  const barrier = new AsyncBarrier(3, { onPhase: vi.fn().mockThrowOnce('failed') });
  const failing = [0, 1].map(() => track(barrier.signalAndWait()));
  barrier.removeParticipants();
  expect(await Promise.all([barrier.signalAndWait(), barrier.signalAndWait()])).toEqual([1, 1]);
  expect(failing.map(({ reason }) => reason)).toEqual(['failed', 'failed']);
});

it('never overlaps itself', async () => {
  const work = deferred();
  const onPhase = vi.fn(() => work.promise);
  const barrier = new AsyncBarrier(1, { onPhase });
  const waits = [barrier.signalAndWait(), barrier.signalAndWait()];
  await flush();
  expect(onPhase).toHaveBeenCalledOnce();
  work.resolve();
  expect(await Promise.all(waits)).toEqual([0, 1]);
});

it('must be a function', () => {
  expect(() => new AsyncBarrier(1, { onPhase: 1 })).toThrow('onPhase must be a function; got 1');
});
