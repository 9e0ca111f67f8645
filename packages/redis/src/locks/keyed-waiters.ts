// A keyed lock's limits apply to the calls that find their id held, but only the server knows which
// calls those are. So a call is refused at once if it is sure to be one waiter too many. Otherwise
// it is sent, and is refused if the server queues it when there is no room.

import {
  tooManyWaiters,
  tooManyWaitersForId,
  type Queue,
  type WaitContext,
} from '@asyncex/core/internal';
import type { PendingQueues } from '../connection/pending-call.js';

/**
 * By how many the pending calls may exceed `maxWaiters`, because their ids may turn out to be free.
 * Without a bound, calls for different ids would pile up while the server does not answer.
 */
const UNANSWERED_ALLOWANCE = 100;

/** The options of a keyed lock that decide which calls may wait. */
export interface KeyedLimits {
  readonly permits: number;
  readonly maxWaiters: number;
  readonly maxWaitersPerId: number;
}

/** The record of one call. */
export interface KeyedCall extends PendingQueues {
  /** Counts the call as a waiter, or returns an error if there is no room for it. */
  readonly onQueue: () => Error | undefined;
}

interface PendingId {
  readonly calls: Set<Queue>;
  /** How many of the calls the server has queued. */
  queuedCount: number;
}

/** Counts the pending calls of one `RedisKeyedLock`, and applies its limits to them. */
export class KeyedWaiters {
  readonly #context: WaitContext;
  readonly #limits: KeyedLimits;
  /** Only the ids that have a pending call. */
  readonly #ids = new Map<string, PendingId>();
  #queuedCount = 0;

  constructor(context: WaitContext, limits: KeyedLimits) {
    this.#context = context;
    this.#limits = limits;
  }

  /** The queues of the pending calls. */
  get queues(): Queue[] {
    return [...this.#ids.values()].flatMap(({ calls }) => [...calls]);
  }

  /** Returns an error if a new call for `key` is to be refused without asking the server. */
  refusalOf(key: string): Error | undefined {
    const { label, waiterCount: pendingCount } = this.#context;
    const { permits, maxWaiters } = this.#limits;
    if (pendingCount >= maxWaiters + UNANSWERED_ALLOWANCE) {
      return tooManyWaiters(label, maxWaiters);
    }
    const id = this.#ids.get(key);
    if (!id) return undefined;
    // The lock is fair, so if one call for the id has had to queue, every later call must too.
    if (id.queuedCount > 0) return this.#refusalAt(id.calls.size, this.#queuedCount);
    // Even if the id is free, the pending calls beyond its permits will have to wait.
    const excess = id.calls.size - permits;
    return excess < 0 ? undefined : this.#refusalAt(excess, this.#queuedCount + excess);
  }

  newCall(key: string): KeyedCall {
    let id: PendingId;
    let isQueued = false;
    return {
      add: (queue) => {
        id = this.#ids.get(key) ?? { calls: new Set(), queuedCount: 0 };
        this.#ids.set(key, id);
        id.calls.add(queue);
      },
      onQueue: () => {
        if (isQueued) return undefined;
        const refusal = this.#refusalAt(id.queuedCount, this.#queuedCount);
        if (refusal) return refusal;
        isQueued = true;
        this.#countQueued(id, 1);
        return undefined;
      },
      delete: (queue) => {
        if (isQueued) this.#countQueued(id, -1);
        id.calls.delete(queue);
        if (id.calls.size === 0) this.#ids.delete(key);
      },
    };
  }

  #countQueued(id: PendingId, change: number): void {
    id.queuedCount += change;
    this.#queuedCount += change;
  }

  /** Returns an error if these numbers of waiters leave no room for another. */
  #refusalAt(countForId: number, count: number): Error | undefined {
    const { label } = this.#context;
    const { maxWaiters, maxWaitersPerId } = this.#limits;
    if (count >= maxWaiters) return tooManyWaiters(label, maxWaiters);
    return countForId >= maxWaitersPerId ? tooManyWaitersForId(label, maxWaitersPerId) : undefined;
  }
}
