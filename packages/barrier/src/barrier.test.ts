import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { AsyncBarrier, InvalidStateError, TimeoutError } from './index.js';

test('nobody starts a phase before all have ended the last', async () => {
  const barrier = new AsyncBarrier(3);
  const phases = [];
  const participate = async (slowness) => {
    for (let round = 0; round < 3; round++) {
      for (let tick = 0; tick < slowness; tick++) await null;
      phases.push(await barrier.signalAndWait());
    }
  };
  await Promise.all([0, 5, 50].map(participate));
  expect(phases).toEqual([0, 0, 0, 1, 1, 1, 2, 2, 2]);
});

test('an arrival in the same tick as the last of a phase belongs to the next', async () => {
  const barrier = new AsyncBarrier(2);
  const waits = Array.from({ length: 4 }, () => barrier.signalAndWait());
  expect(barrier.currentPhaseNumber).toBe(2);
  expect(await Promise.all(waits)).toEqual([0, 0, 1, 1]);
});

test('a cancelled wait withdraws its arrival', async () => {
  const barrier = new AsyncBarrier(2);
  await expect(barrier.signalAndWait({ timeout: 1 })).rejects.toThrow(TimeoutError);
  void barrier.signalAndWait();
  expect([barrier.currentPhaseNumber, barrier.waiterCount]).toEqual([0, 1]);
});

test.each(['signalAndWait', 'removeParticipants'])(
  '%s in an abort listener does not count the aborted arrival',
  async (method) => {
    const barrier = new AsyncBarrier(3);
    const controller = new AbortController();
    controller.signal.addEventListener('abort', () => void barrier[method]());
    const stayer = barrier.signalAndWait();
    const leaver = barrier.signalAndWait({ signal: controller.signal });
    controller.abort('stop');
    await expect(leaver).rejects.toBe('stop');
    expect(barrier.currentPhaseNumber).toBe(0);
    expect(await Promise.all([barrier.signalAndWait(), stayer])).toEqual([0, 0]);
  },
);

test('the last arrival does not wait, so no limit refuses it', async () => {
  const barrier = new AsyncBarrier(2, { maxWaiters: 1 });
  const waits = [barrier.signalAndWait(), barrier.signalAndWait({ timeout: 0 })];
  expect(await Promise.all(waits)).toEqual([0, 0]);
});

test('adding and removing participants changes the phase under way', async () => {
  const barrier = new AsyncBarrier(2);
  const waits = [barrier.signalAndWait()];
  barrier.addParticipants(2);
  waits.push(barrier.signalAndWait());
  expect(() => barrier.removeParticipants(3)).toThrow(InvalidStateError);
  barrier.removeParticipants();
  expect([barrier.participantCount, barrier.waiterCount]).toEqual([3, 2]);
  barrier.removeParticipants();
  expect(await Promise.all(waits)).toEqual([0, 0]);
});

test('with no participants, no phase ends and nobody may arrive', async () => {
  const barrier = new AsyncBarrier(1);
  barrier.removeParticipants();
  await expect(barrier.signalAndWait()).rejects.toThrow(InvalidStateError);
  barrier.addParticipants();
  expect(await barrier.signalAndWait()).toBe(0);
});

test.each([-1, 1.5, NaN, Infinity, '1', null])('%o is not a count', (count) => {
  const barrier = new AsyncBarrier(2);
  expect(() => new AsyncBarrier(count)).toThrow(/^participants must be an integer/);
  expect(() => barrier.addParticipants(count)).toThrow(/^count must be an integer/);
  expect(() => barrier.removeParticipants(count)).toThrow(/^count must be an integer/);
  expect(barrier.participantCount).toBe(2);
});

test('the count of participants stays a safe integer of 0 or more', () => {
  const barrier = new AsyncBarrier(2);
  expect(() => barrier.removeParticipants(3)).toThrow(RangeError);
  expect(() => barrier.addParticipants(Number.MAX_SAFE_INTEGER)).toThrow(RangeError);
});

test('inspect shows the name, the state and the waiters', () => {
  const barrier = new AsyncBarrier(2, { name: 'step' });
  void barrier.signalAndWait();
  expect(inspect(barrier, { breakLength: Infinity })).toBe(
    "AsyncBarrier { name: 'step', participantCount: 2, currentPhaseNumber: 0, waiterCount: 1 }",
  );
});
