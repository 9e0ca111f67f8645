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
 * How many ms the server has to answer a call that may not queue, such as one with `timeout: 0`.
 */
const ANSWER_TIMEOUT = 1000;

/**
 * The internal reason with which we cancel a request that may not queue (a try), when the server
 * cannot grant it at once. Users never see this value.
 */
export const REFUSED: unique symbol = /* @__PURE__ */ Symbol('refused');

/**
 * Whether the options allow the call to queue. A call with an already aborted signal gets this far
 * only if its `tryFirst` option is set, and that call may try once but not queue.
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
 * Sends a request to the server through `ask`. The action is 'wait' if the options allow the
 * request to queue, and otherwise 'try'. `ask` resolves with `undefined` if the server refuses a
 * 'try'.
 */
export function waitOrTry<Result>(
  label: string,
  options: CheckedWaitOptions,
  ask: (action: Action, limits: CheckedWaitOptions) => Promise<Result | undefined>,
): Promise<Result> {
  if (mayWait(options)) return ask('wait', options) as Promise<Result>;
  return tryOnce(label, options, (limits) => ask('try', limits));
}
