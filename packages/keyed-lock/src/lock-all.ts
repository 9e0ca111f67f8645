// `lockAll` takes its ids one at a time, by rank. Whoever waits holds only lower ranks than the one
// it waits for, so the waits cannot form a cycle.
//
// It moves on inside the call that lets it, not in a later microtask. So while it is pending it is
// always exactly one waiter, and the moment it is cancelled it holds nothing.

import type { Guard, Waiter } from '@asyncex/core';
import { BasicGuard, observer, rejectShowingCaller, Watch } from '@asyncex/core/internal';
import type { Trampoline, CheckedWaitOptions, Queue } from '@asyncex/core/internal';
import type { Ranking } from './ranking.js';

/** A request for one id. Only the requests of `lockAll` have more than the id. */
export interface IdRequest<Id> {
  readonly id: Id;
  /** Tells diagnostics which requests are of one `lockAll`. */
  readonly call?: object;
  readonly onWait?: (waiter: Waiter) => void;
  readonly onGrant?: (guard: Guard) => void;
  readonly onLeave?: () => void;
  readonly onRefuse?: (error: Error) => void;
}

/** Those who wait for one id. */
export type IdQueue = Queue<unknown, IdRequest<unknown>, Guard>;

/** A keyed lock, as `lockAll` sees it. */
export interface Table<Id> {
  readonly trampoline: Trampoline;
  readonly ranking: Ranking<Id>;
  tryLock(request: IdRequest<Id>): Guard | undefined;
  queueOf(id: Id): IdQueue;
}

function releaseAll(guards: Guard[]): void {
  for (const guard of guards) guard.release();
}

/** Waits for one guard over all of `wanted`. */
export function lockAll<Id>(
  table: Table<Id>,
  wanted: Set<Id>,
  options: CheckedWaitOptions,
): Promise<Guard> {
  return new Promise((resolve, reject) => {
    const ids = table.ranking.enter(wanted);
    const guards: Guard[] = [];
    // Each wait watches the signal itself. The timeout spans them all, so it is kept here.
    const each = { ...options, timeout: options.timeout === 0 ? 0 : Infinity };
    let deadline: Watch | undefined;
    let expireWait: (() => void) | undefined;
    let refusal: Error | undefined;

    const end = (): void => {
      deadline?.stop();
      table.ranking.leave(ids);
    };
    const giveUp = (): void => {
      end();
      releaseAll(guards);
    };
    const fail = (reason: unknown): void =>
      refusal && reason === refusal
        ? rejectShowingCaller(refusal, resolve, reject)
        : reject(reason);
    const waitFor = (id: Id): void => {
      const queue = table.queueOf(id);
      const request: IdRequest<Id> = {
        id,
        call: ids,
        onWait(waiter): void {
          expireWait = () => queue.expire(waiter, options.timeout);
          deadline ??= new Watch(undefined, options.timeout, () => expireWait!());
        },
        onGrant(guard): void {
          guards.push(guard);
          table.trampoline.add(advance);
        },
        onLeave: () => table.trampoline.add(giveUp),
        onRefuse: (error) => (refusal = error),
      };
      queue.add(request, each).catch(fail);
    };
    const advance = (): void => {
      for (let guard; guards.length < ids.length; guards.push(guard)) {
        const id = ids[guards.length] as Id;
        if ((guard = table.tryLock({ id, call: ids }))) continue;
        try {
          waitFor(id);
        } catch (error) {
          // Refused a place in the queue, so no hook will be called.
          fail(error);
          giveUp();
        }
        return;
      }
      end();
      const guard = new BasicGuard(releaseAll, guards, undefined);
      observer()?.joined?.(guard, guards);
      resolve(guard);
    };

    table.trampoline.add(advance);
  });
}
