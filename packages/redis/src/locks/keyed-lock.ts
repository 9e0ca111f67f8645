import type { WaitOptions } from '@asyncex/core';
import {
  checkCount,
  checkNoCount,
  checkOptions,
  checkType,
  observer,
  Primitive,
  tooManyWaiters,
  tooManyWaitersForId,
  type CheckedWaitOptions,
  type Queue,
} from '@asyncex/core/internal';
import { Link } from '../connection/link.js';
import type { PendingQueues } from '../connection/pending-call.js';
import { answerTime, tryOnce, waitOrTry } from '../connection/tries.js';
import type { RedisClient } from '../drivers/client.js';
import { checkId, checkRedisOptions, type RedisId, type RedisOptions } from '../options.js';
import { Acquisition, type LockRequest } from './acquisition.js';
import { lockRoute, type LockTarget } from './claim.js';
import { LeaseGuard, type RedisGuard } from './guard.js';

/** The options of {@link RedisKeyedLock}. */
export interface RedisKeyedLockOptions extends RedisOptions {
  /**
   * How many tasks can hold the same id at once. Default 1. Every process must give the same
   * number, unless the processes set the `resizable` option.
   */
  permits?: number | undefined;
  /**
   * Lets you change `permits` from one deploy to the next, as on a `RedisSemaphore`, between
   * numbers above 1. Default false.
   */
  resizable?: boolean | undefined;
  /**
   * The most calls on this object that may wait, for all ids together. A further call that does not
   * find its id free rejects with a `TooManyWaitersError`. A call counts as waiting until Redis has
   * granted it. Default: no limit.
   */
  maxWaiters?: number | undefined;
  /** Like `maxWaiters`, for each id by itself. Default: no limit. */
  maxWaitersPerId?: number | undefined;
}

/**
 * A separate fair lock for each id, which processes share through Redis. With the `permits` option,
 * each id is a semaphore instead. An id is the `RedisLock` or `RedisSemaphore` called `name:id`,
 * and takes no memory while nobody uses it.
 * @example
 * ```ts
 * declare const client: RedisClient;
 * const accounts = new RedisKeyedLock(client, 'account', { maxWaitersPerId: 100 });
 * await accounts.withLock(7, async () => console.log('One machine at a time for account 7'));
 * ```
 */
export class RedisKeyedLock<Id extends RedisId = RedisId> extends Primitive<'RedisKeyedLock'> {
  readonly #settings: Omit<LockTarget, 'route'>;
  readonly #permits: number;
  readonly #maxWaitersPerId: number;
  /** The queues of the pending calls, for each id that has any. */
  readonly #pending = new Map<string, Set<Queue>>();

  /**
   * Creates an object for the locks whose names start with `name` and a colon. Nothing is sent
   * until you use it.
   */
  constructor(client: RedisClient, name: string, options?: RedisKeyedLockOptions) {
    const link = Link.of(client);
    const { lease, maxWaiters, needs, timeout } = checkRedisOptions(name, options, 0);
    const { permits = 1, maxWaitersPerId = Infinity, resizable = false } = checkOptions(options);
    checkCount('permits', permits, 1, Infinity);
    checkCount('maxWaitersPerId', maxWaitersPerId, 0, Infinity);
    checkType('resizable', resizable, 'boolean');
    super('RedisKeyedLock', { name, maxWaiters, timeout });
    this.#permits = Math.min(permits, Number.MAX_SAFE_INTEGER);
    this.#maxWaitersPerId = maxWaitersPerId;
    this.#settings = {
      link,
      context: this.waitContext,
      kind: permits === 1 ? 'lock' : `semaphore:${this.#permits}`,
      isResizable: resizable && permits > 1,
      lease,
      needs,
      label: this.waitContext.label,
    };
  }

  /**
   * Waits for the lock on `id` and returns its guard. A cancelled wait rejects. If the server
   * grants the lock after the cancellation, the lock is released automatically.
   */
  async lock(id: Id, options?: WaitOptions): Promise<RedisGuard> {
    const key = checkId(id);
    const checked = this.checkedOptions(options);
    checkNoCount(options);
    const [target, request] = [this.#targetOf(key), this.#requestFor(id, key)];
    const ask = (isTry: boolean, limits: CheckedWaitOptions): Promise<RedisGuard> => {
      const overflow = isTry ? undefined : this.#overflowOf(key);
      if (!overflow) return this.#ask(key, target, request, isTry, limits);
      request.onRefuse!(overflow);
      if (this.#pendingCount(key) >= this.#permits) {
        observer()?.shed(this.waitContext, { claim: () => request.description }, undefined);
        throw overflow;
      }
      // The call may not wait, but only the server knows whether it would have to.
      const timeout = Math.min(limits.timeout, answerTime(target));
      return this.#ask(key, target, { ...request, overflow }, true, { ...limits, timeout });
    };
    return await waitOrTry(target, checked, ask, request.onRefuse);
  }

  /** Takes the lock on `id` if it is free. Resolves with the guard, or with `undefined`. */
  async tryLock(id: Id): Promise<RedisGuard | undefined> {
    const key = checkId(id);
    const [target, request] = [this.#targetOf(key), this.#requestFor(id, key)];
    return await tryOnce(target.lease, (isTry, limits) =>
      this.#ask(key, target, request, isTry, limits),
    );
  }

  /**
   * Runs `fn` with the lock on `id` held, and releases the lock when `fn` settles. Rejects with a
   * `LeaseLostError` if the lease was lost in the meantime. A cancelled wait never calls `fn`.
   */
  withLock<T>(
    id: Id,
    fn: (guard: RedisGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    return LeaseGuard.around(() => this.lock(id, options), fn);
  }

  /** @internal */
  inspectState(): object {
    return { permits: this.#permits, lease: this.#settings.lease };
  }

  /** @internal */
  protected override allQueues(): Queue[] {
    return [...this.#pending.values()].flatMap((queues) => [...queues]);
  }

  #targetOf(key: string): LockTarget {
    return { ...this.#settings, route: lockRoute(`${this.name}:${key}`) };
  }

  #requestFor(id: Id, key: string): LockRequest<RedisGuard> {
    const isLock = this.#permits === 1;
    return {
      mode: isLock ? 'exclusive' : 'shared',
      count: 1,
      description: isLock
        ? { mode: 'exclusive', key: { id: key } }
        : { mode: 'permits', count: 1, initialCount: this.#permits, key: { id: key } },
      guard: (lease) => new LeaseGuard(lease),
      onRefuse: (error) => void Object.assign(error, { id }),
    };
  }

  #pendingCount(key: string): number {
    return this.#pending.get(key)?.size ?? 0;
  }

  /** Returns an error if there is no room for one more waiter. */
  #overflowOf(key: string): Error | undefined {
    const { label, maxWaiters, waiterCount } = this.waitContext;
    if (waiterCount >= maxWaiters) return tooManyWaiters(label, maxWaiters);
    const max = this.#maxWaitersPerId;
    return this.#pendingCount(key) >= max ? tooManyWaitersForId(label, max) : undefined;
  }

  #ask(
    key: string,
    target: LockTarget,
    request: LockRequest<RedisGuard>,
    isTry: boolean,
    limits: CheckedWaitOptions,
  ): Promise<RedisGuard> {
    const byId = this.#pending;
    const pending: PendingQueues = {
      add: (queue) => void byId.set(key, (byId.get(key) ?? new Set()).add(queue)),
      delete(queue): void {
        const queues = byId.get(key)!;
        queues.delete(queue);
        if (queues.size === 0) byId.delete(key);
      },
    };
    return new Acquisition(target, pending, request, isTry).call.wait(limits);
  }
}
