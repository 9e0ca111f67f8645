// `lockAll` takes its ids one at a time, by rank. Whoever waits holds only lower ranks than the one
// it waits for, so the waits cannot form a cycle.
//
// It moves on inside the call that lets it, not in a later microtask. So while it is pending it is
// always exactly one waiter, and the moment it is cancelled it holds nothing.

import type { Guard, Waiter, WaitOptions, WaitQueue } from '@asyncex/core';
import { ReleaseOnce, timedOut, Watch, type CheckedWaitOptions } from '@asyncex/core/internal';
import type { Agenda } from './agenda.js';
import type { Ranking } from './ranking.js';

/**
 * A request for one id. Only those of `lockAll` have more than the id. A class, because V8 would
 * take to allocating a literal in the old generation after one burst of calls.
 */
export class Request<Id> {
  declare readonly id: Id;
  /** Tells diagnostics which requests are of one `lockAll`. */
  declare readonly call?: object;
  declare readonly onWait?: (waiter: Waiter) => void;
  declare readonly onGrant?: (guard: Guard) => void;
  declare readonly onLeave?: () => void;

  constructor(id: Id) {
    this.id = id;
  }
}

/** A keyed lock, as `lockAll` sees it. */
export interface Table<Id> {
  readonly label: string;
  readonly agenda: Agenda;
  readonly ranking: Ranking<Id>;
  tryLock(request: Request<Id>): Guard | undefined;
  queueOf(id: Id): WaitQueue<Request<Id>, Guard>;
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
    const each: WaitOptions = { ...options, timeout: options.timeout === 0 ? 0 : Infinity };
    let deadline: Watch | undefined;
    let cancelWait: ((reason: unknown) => void) | undefined;

    const end = (): void => {
      deadline?.stop();
      table.ranking.leave(ids);
    };
    const giveUp = (): void => {
      end();
      releaseAll(guards);
    };
    const waitFor = (id: Id): void => {
      const queue = table.queueOf(id);
      const request: Request<Id> = {
        id,
        call: ids,
        onWait(waiter): void {
          cancelWait = (reason) => queue.cancel(waiter, reason);
          deadline ??= new Watch(undefined, options.timeout, () =>
            cancelWait!(timedOut(table.label, options.timeout)),
          );
        },
        onGrant(guard): void {
          guards.push(guard);
          table.agenda.add(advance);
        },
        onLeave: () => table.agenda.add(giveUp),
      };
      queue.wait(request, each).catch(reject);
    };
    const advance = (): void => {
      for (let guard; guards.length < ids.length; guards.push(guard)) {
        const id = ids[guards.length] as Id;
        if ((guard = table.tryLock({ id, call: ids }))) continue;
        cancelWait = undefined;
        try {
          waitFor(id);
        } catch (error) {
          reject(error);
        }
        // Refused a place in the queue, so no hook will be called.
        if (!cancelWait) giveUp();
        return;
      }
      end();
      resolve(new ReleaseOnce(releaseAll, guards));
    };

    table.agenda.add(advance);
  });
}
