// A try is a call that asks the server once and never queues there, such as `tryLock` or any wait
// with `timeout: 0`. It travels as an ordinary call whose `isTry` is true. If the server cannot
// grant it, the call rejects with `REFUSED`, and only this file turns that into what the user sees.

import {
  abortReason,
  checkWaitOptions,
  timedOut,
  type CheckedWaitOptions,
} from '@asyncex/core/internal';
import { REPLICA_PATIENCE } from '../servers/master.js';
import type { Target } from './link.js';

/** The reason with which a try rejects if the server cannot grant it. Users never see it. */
export const REFUSED: unique symbol = /* @__PURE__ */ Symbol('refused');

/** How many ms the server has to answer a wait that may not queue. */
const ANSWER_TIMEOUT = 1000;

/** Makes a call to the server. `limits` say for how long the call may be pending. */
export type Ask<Result> = (isTry: boolean, limits: CheckedWaitOptions) => Promise<Result>;

/**
 * Implements a method such as `tryLock`. Resolves with `undefined` if the server refuses, and
 * rejects if it does not answer within `timeout` ms.
 */
export async function tryOnce<Result>(
  timeout: number,
  ask: Ask<Result>,
): Promise<Result | undefined> {
  try {
    return await ask(true, checkWaitOptions({ timeout }));
  } catch (error) {
    if (error === REFUSED) return undefined;
    throw error;
  }
}

/**
 * Implements a method such as `lock`. The call is a try if its `timeout` is 0, or if its signal has
 * aborted, which gets this far only with the `tryFirst` option. `explain` may add to the
 * `TimeoutError` of a try that the server has refused.
 */
export function waitOrTry<Result>(
  target: Target,
  options: CheckedWaitOptions,
  ask: Ask<Result>,
  explain?: (error: Error) => void,
): Promise<Result> {
  const { signal, timeout } = options;
  if (timeout > 0 && !signal?.aborted) return ask(false, options);
  // Even `timeout: 0` needs time for one round trip, and for leaving out a replica that has died.
  const answerTime = ANSWER_TIMEOUT + (target.link.mayStall(target) ? REPLICA_PATIENCE : 0);
  const limits = { signal: signal?.aborted ? undefined : signal, timeout: answerTime };
  return ask(true, checkWaitOptions(limits)).catch((error) => {
    if (error !== REFUSED) throw error;
    if (signal?.aborted) throw abortReason(signal);
    const refusal = timedOut(target.label, 0);
    explain?.(refusal);
    // A stack starts with the message as it was when the stack was captured.
    if (explain) Error.captureStackTrace(refusal);
    throw refusal;
  });
}
