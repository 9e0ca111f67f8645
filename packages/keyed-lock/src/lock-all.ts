// `lockAll` avoids deadlock by always taking ids in the same order. Each id is given a rank (see
// `Ranking`), and a call takes its ids one at a time, from the lowest rank up. A waiting call holds
// only ids that rank lower than the id it waits for, so the waits cannot form a cycle.
//
// When one id is granted, the call asks for the next id synchronously, not in a later microtask. So
// a pending `lockAll` is always exactly one waiter in one queue. Cancelling it releases all its ids
// at once.

import type { Guard, Waiter } from '@asyncex/core';
import { BasicGuard, Deadline, observer } from '@asyncex/core/internal';
import type { Trampoline, CheckedWaitOptions, Queue } from '@asyncex/core/internal';
import type { Ranking } from './ranking.js';

/** A request for one id. Only `lockAll` uses the optional members. */
export interface IdRequest<Id> {
  /** The key under which the lock stores the id. */
  readonly key: unknown;
  /** The id as the caller wrote it, for errors. */
  readonly id: Id;
  /**
   * An object that all the requests of one `lockAll` call share, so that diagnostics can group
   * them.
   */
  readonly call?: object;
  readonly onWait?: (waiter: Waiter) => void;
  readonly onGrant?: (guard: Guard) => void;
  readonly onLeave?: (reason: unknown) => void;
  readonly onRefuse?: (error: Error) => void;
}

/** The queue of waiters for one id. */
export type IdQueue = Queue<unknown, IdRequest<unknown>, Guard>;

/** The parts of a keyed lock that `lockAll` uses. */
export interface Table<Id> {
  readonly trampoline: Trampoline;
  readonly ranking: Ranking;
  tryLock(request: IdRequest<Id>): Guard | undefined;
  queueOf(key: unknown): IdQueue;
}

function releaseAll(guards: Guard[]): void {
  for (const guard of guards) guard.release();
}

/**
 * Locks every id in `wanted`, which maps keys to ids. Resolves with one guard that releases them
 * all.
 */
export function lockAll<Id>(
  table: Table<Id>,
  wanted: Map<unknown, Id>,
  options: CheckedWaitOptions,
): Promise<Guard> {
  return new Promise((resolve, reject) => {
    const keys = table.ranking.enter(wanted.keys());
    const guards: Guard[] = [];
    // The wait for each id gets the signal but no timer. One timer, `deadline`, covers the whole
    // call.
    const each = { ...options, timeout: options.timeout === 0 ? 0 : Infinity };
    const deadline = new Deadline();
    let expireWait: (error: unknown) => void;

    const end = (): void => {
      deadline.stop();
      table.ranking.leave(keys);
    };
    const giveUp = (): void => {
      end();
      releaseAll(guards);
    };
    const fail = (reason: unknown): void => deadline.reject(reason, resolve, reject);
    const waitFor = (key: unknown, id: Id): void => {
      const queue = table.queueOf(key);
      const request: IdRequest<Id> = {
        key,
        id,
        call: keys,
        onWait(waiter): void {
          expireWait = (error) => queue.expire(waiter, error as Error);
          if (deadline.isStarted) return;
          deadline.start(queue.context.label, undefined, options.timeout, (error) =>
            expireWait(error),
          );
        },
        onGrant(guard): void {
          guards.push(guard);
          table.trampoline.add(advance);
        },
        onLeave(reason): void {
          fail(reason);
          table.trampoline.add(giveUp);
        },
        onRefuse: (error) => deadline.adopt(error),
      };
      // The hooks above report the outcome. On workerd, this promise may belong to a request that
      // has ended.
      queue.add(request, each).catch(() => {});
    };
    const advance = (): void => {
      for (let guard; guards.length < keys.length; guards.push(guard)) {
        const key = keys[guards.length];
        const id = wanted.get(key) as Id;
        if ((guard = table.tryLock({ key, id, call: keys }))) continue;
        try {
          waitFor(key, id);
        } catch (error) {
          // The queue threw without adding the request, so it will never call the request's
          // `onLeave`. Release the ids that were already taken here.
          fail(error);
          giveUp();
        }
        return;
      }
      end();
      const guard = new BasicGuard(releaseAll, guards, undefined);
      observer()?.joined(guard, guards);
      resolve(guard);
    };

    table.trampoline.add(advance);
  });
}
