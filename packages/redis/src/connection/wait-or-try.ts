import {
  abortReason,
  checkWaitOptions,
  timedOut,
  type CheckedWaitOptions,
} from '@asyncex/core/internal';

/**
 * What the server does with a request that it cannot grant now: 'wait' queues it, and 'try' refuses
 * it.
 */
export type Action = 'wait' | 'try';

/**
 * How long a wait that may not queue, such as one with `timeout: 0`, gives the server to answer, in
 * ms.
 */
const ANSWER_TIMEOUT = 1000;

/**
 * The internal reason with which we cancel a try that the server has refused. Users never see it.
 */
export const REFUSED: unique symbol = /* @__PURE__ */ Symbol('refused');

/**
 * Whether the options allow the call to queue. The signal can already be aborted here only if
 * `tryFirst` is set.
 */
export function mayWait({ signal, timeout }: CheckedWaitOptions): boolean {
  return timeout > 0 && !signal?.aborted;
}

/**
 * Carries out a wait that may not queue, by asking the server once. `ask` resolves with `undefined`
 * if the server refuses.
 */
export function tryOnce<Result>(
  label: string,
  { signal }: CheckedWaitOptions,
  ask: (limits: CheckedWaitOptions) => Promise<Result | undefined>,
): Promise<Result> {
  // Even `timeout: 0` needs time for one round trip.
  const limits = { signal: signal?.aborted ? undefined : signal, timeout: ANSWER_TIMEOUT };
  return ask(checkWaitOptions(limits)).then((result) => {
    if (result) return result;
    throw signal?.aborted ? abortReason(signal) : timedOut(label, 0);
  });
}

/**
 * Carries out a wait. If its options do not allow it to queue, it is sent as a try. `ask` resolves
 * with `undefined` if the server refuses a try.
 */
export function waitOrTry<Result>(
  label: string,
  options: CheckedWaitOptions,
  ask: (action: Action, limits: CheckedWaitOptions) => Promise<Result | undefined>,
): Promise<Result> {
  if (mayWait(options)) return ask('wait', options) as Promise<Result>;
  return tryOnce(label, options, (limits) => ask('try', limits));
}
