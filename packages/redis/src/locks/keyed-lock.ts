import type { WaitOptions } from '@asyncex/core';
import {
  checkCount,
  checkNoCount,
  checkOptions,
  checkType,
  observer,
  Primitive,
  type Queue,
} from '@asyncex/core/internal';
import { Link } from '../connection/link.js';
import { tryOnce, waitOrTry, type Ask } from '../connection/tries.js';
import type { RedisClient } from '../drivers/client.js';
import { checkId, checkRedisOptions, type RedisId, type RedisOptions } from '../options.js';
import { Acquisition, type LockRequest } from './acquisition.js';
import { lockRoute, type LockTarget } from './claim.js';
import { LeaseGuard, type RedisGuard } from './guard.js';
import { KeyedWaiters } from './keyed-waiters.js';
import { EXCLUSIVE, permitsRequest } from './requests.js';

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
   * The most calls on this object that may wait, for all ids together. A further call that finds
   * its id held rejects with a `TooManyWaitersError`. So does any call while 100 more than this
   * number are pending, counting those that Redis has yet to answer. Default: no limit.
   */
  maxWaiters?: number | undefined;
  /**
   * The most calls on this object that may wait for one id. A further call for that id rejects with
   * a `TooManyWaitersError`, and other ids are not affected. Default: no limit.
   */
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
  readonly #waiters: KeyedWaiters;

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
    super('RedisKeyedLock', { name, timeout });
    const context = this.waitContext;
    this.#permits = Math.min(permits, Number.MAX_SAFE_INTEGER);
    this.#waiters = new KeyedWaiters(context, { permits, maxWaiters, maxWaitersPerId });
    this.#settings = {
      link,
      context,
      kind: permits === 1 ? 'lock' : `semaphore:${this.#permits}`,
      isResizable: resizable && permits > 1,
      lease,
      needs,
      label: context.label,
    };
  }

  /**
   * Waits for the lock on `id` and returns its guard. A cancelled wait rejects. If the server
   * grants the lock after the cancellation, the lock is released automatically.
   */
  async lock(id: Id, options?: WaitOptions): Promise<RedisGuard> {
    const target = this.#targetOf(id);
    const checked = this.checkedOptions(options);
    checkNoCount(options);
    return await waitOrTry(target, checked, this.#askFor(id, target), (error) => withId(error, id));
  }

  /** Takes the lock on `id` if it is free. Resolves with the guard, or with `undefined`. */
  async tryLock(id: Id): Promise<RedisGuard | undefined> {
    const target = this.#targetOf(id);
    return await tryOnce(target.lease, this.#askFor(id, target));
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
    return this.#waiters.queues;
  }

  #targetOf(id: Id): LockTarget {
    return { ...this.#settings, route: lockRoute(`${this.name}:${checkId(id)}`) };
  }

  #askFor(id: Id, target: LockTarget): Ask<RedisGuard> {
    const key = String(id);
    const call = this.#waiters.newCall(key);
    const plain = this.#permits === 1 ? EXCLUSIVE : permitsRequest(1, this.#permits);
    const request: LockRequest<RedisGuard> = {
      ...plain,
      description: { ...plain.description, key: { id: key } },
      onQueue: () => withId(call.onQueue(), id),
      onRefuse: (error) => withId(error, id),
    };
    return (isTry, limits) => {
      const refusal = isTry ? undefined : withId(this.#waiters.refusalOf(key), id);
      if (!refusal) return new Acquisition(target, call, request, isTry).call.wait(limits);
      observer()?.shed(this.waitContext, { claim: () => request.description }, undefined);
      throw refusal;
    };
  }
}

/** Tells the caller which id an error is about. The message leaves the id out. */
function withId(error: Error | undefined, id: RedisId): Error | undefined {
  return error && Object.assign(error, { id });
}
