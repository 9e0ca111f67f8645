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

/** Carries out a wait, as a try if its options leave it no time. A refused try gives `undefined`. */
export function waitOrTry<Result>(
  label: string,
  options: CheckedWaitOptions,
  ask: (action: Action, limits: CheckedWaitOptions) => Promise<Result | undefined>,
): Promise<Result> {
  const { signal, timeout } = options;
  if (timeout > 0 && !signal?.aborted) return ask('wait', options) as Promise<Result>;
  // Even "now or not at all" takes a round trip. A signal can be aborted here only under `tryFirst`.
  const limits = { signal: signal?.aborted ? undefined : signal, timeout: ANSWER_TIMEOUT };
  return ask('try', checkWaitOptions(limits)).then((result) => {
    if (result) return result;
    throw signal?.aborted ? abortReason(signal) : timedOut(label, 0);
  });
}
