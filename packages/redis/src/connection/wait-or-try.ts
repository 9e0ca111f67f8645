import {
  abortReason,
  checkWaitOptions,
  timedOut,
  type CheckedWaitOptions,
} from '@asyncex/core/internal';

/** Whether a request that the server cannot grant now is queued or refused. */
export type Action = 'wait' | 'try';

/** How long a wait that may not queue gives the server to answer, in ms. */
const ANSWER_TIMEOUT = 1000;

/** The reason with which a try that the server has refused leaves its queue. Users never see it. */
export const REFUSED: unique symbol = /* @__PURE__ */ Symbol('refused');

/** Whether the options leave a wait any time. A signal can be aborted here only under `tryFirst`. */
export function mayWait({ signal, timeout }: CheckedWaitOptions): boolean {
  return timeout > 0 && !signal?.aborted;
}

/** Carries out a wait that has no time to queue. `ask` gives `undefined` if the server refuses. */
export function tryOnce<Result>(
  label: string,
  { signal }: CheckedWaitOptions,
  ask: (limits: CheckedWaitOptions) => Promise<Result | undefined>,
): Promise<Result> {
  // Even "now or not at all" takes a round trip.
  const limits = { signal: signal?.aborted ? undefined : signal, timeout: ANSWER_TIMEOUT };
  return ask(checkWaitOptions(limits)).then((result) => {
    if (result) return result;
    throw signal?.aborted ? abortReason(signal) : timedOut(label, 0);
  });
}

/** Carries out a wait, as a try if its options leave it no time. A refused try gives `undefined`. */
export function waitOrTry<Result>(
  label: string,
  options: CheckedWaitOptions,
  ask: (action: Action, limits: CheckedWaitOptions) => Promise<Result | undefined>,
): Promise<Result> {
  if (mayWait(options)) return ask('wait', options) as Promise<Result>;
  return tryOnce(label, options, (limits) => ask('try', limits));
}
