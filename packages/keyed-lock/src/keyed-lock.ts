import { createGuard } from '@asyncex/core';
import type { Guard, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  Trampoline,
  badArgument,
  BasicGuard,
  checkCount,
  checkNoCount,
  checkOptions,
  checkType,
  idleRule,
  keepAlive,
  Primitive,
  Queue,
  tooManyWaitersForId,
  withGuard,
} from '@asyncex/core/internal';
import type { CheckedWaitOptions, Rule } from '@asyncex/core/internal';
import { keyByValue } from './keys.js';
import { lockAll, type IdQueue, type IdRequest, type Table } from './lock-all.js';
import { Ranking } from './ranking.js';

/** The options of {@link AsyncKeyedLock}. */
export interface KeyedLockOptions extends PrimitiveOptions {
  /** How many tasks can hold the same id at once. Default 1. */
  permits?: number | undefined;
  /**
   * The most tasks that may wait for one id. Any further wait for that id rejects with a
   * `TooManyWaitersError`, and other ids are not affected. Default: no limit.
   */
  maxWaitersPerId?: number | undefined;
  /**
   * If true, ids are compared like the keys of a `Map`: an object can be an id, and is the same id
   * only as itself, and `7` and `'7'` are different ids. Default false.
   */
  byIdentity?: boolean | undefined;
}

/** The state of an id that is held. An id has waiters only while all of its permits are held. */
interface HeldId {
  readonly key: unknown;
  /** The id as its first holder wrote it. Diagnostics show this one form for all of its users. */
  readonly id: unknown;
  holderCount: number;
  waiterCount: number;
  /** The id's waiters. The queue is created when a task first has to wait for this id. */
  queue: IdQueue | undefined;
}

type IdRule = Rule<AsyncKeyedLock, IdRequest<unknown>, Guard>;

/**
 * A separate fair lock for each id, such as a user's id or a file's path. With the `permits`
 * option, each id is a semaphore instead.
 *
 * `7`, `7n` and `'7'` are the same id, and an object is a `TypeError` unless `byIdentity` is set.
 * An id that nobody holds uses no memory. `waiterCount`, `maxWaiters` and `cancelWaiters` cover all
 * ids together.
 * @example
 * ```ts
 * const users = new AsyncKeyedLock<number>();
 * await users.withLock(7, async () => console.log('One at a time for user 7'));
 * ```
 */
export class AsyncKeyedLock<Id = unknown> extends Primitive<'AsyncKeyedLock'> {
  readonly #permits: number;
  readonly #maxWaitersPerId: number;
  readonly #isByIdentity: boolean;
  /** The ids that are held, by key. Two ids have the same key if they count as the same id. */
  readonly #held = new Map<unknown, HeldId>();
  /**
   * How many guards returned by `lockAll([])` have not been released. Such a guard holds no id, but
   * `waitUntilIdle` still waits for its release.
   */
  #emptyGuards = 0;

  /**
   * Handles the requests that wait because all of an id's permits are held. `canGrant` is always
   * false, because a release hands its permit directly to the next waiter, with `Queue.wake`.
   */
  static readonly #fullId: IdRule = {
    canGrant: () => false,
    grant(lock, request) {
      const held = lock.#held.get(request.key)!;
      held.waiterCount--;
      const guard = new BasicGuard(AsyncKeyedLock.#release, lock, held);
      request.onGrant?.(guard);
      return guard;
    },
    onWait(lock, request, waiter) {
      lock.#held.get(request.key)!.waiterCount++;
      request.onWait?.(waiter);
    },
    onLeave(lock, request, reason) {
      lock.#held.get(request.key)!.waiterCount--;
      request.onLeave?.(reason);
    },
    refusalOf(lock, { key }) {
      const max = lock.#maxWaitersPerId;
      if (lock.#held.get(key)!.waiterCount < max) return undefined;
      return tooManyWaitersForId(lock.waitContext.label, max);
    },
    onRefuse: (_, request, error) => {
      Object.assign(error, { id: request.id });
      request.onRefuse?.(error);
    },
    claim(lock, request) {
      const { call } = request;
      const key = { id: lock.#held.get(request.key)!.id };
      return lock.#permits === 1
        ? { mode: 'exclusive', key, call }
        : { mode: 'permits', count: 1, initialCount: lock.#permits, key, call };
    },
  };

  /** Grants a request for an id that is known to have a free permit, so the request never waits. */
  static readonly #freeId: IdRule = {
    ...AsyncKeyedLock.#fullId,
    grant(lock, { key, id }) {
      let held = lock.#held.get(key);
      if (held) {
        held.holderCount++;
      } else {
        held = { key, id, holderCount: 1, waiterCount: 0, queue: undefined };
        lock.#held.set(key, held);
      }
      return new BasicGuard(AsyncKeyedLock.#release, lock, held);
    },
  };

  static readonly #idle = idleRule<AsyncKeyedLock>((lock) => lock.size + lock.#emptyGuards === 0);

  static readonly #release = (lock: AsyncKeyedLock, held: HeldId): void => {
    if (lock.waiterCount === 0 || !held.queue) lock.#free(held);
    else if (lock.#table.ranking.isEmpty) lock.#handOver(held);
    // Some `lockAll` call is pending. Giving it this id makes it take further ids, and cancelling
    // it releases the ids that it holds, which can wake more calls. The trampoline runs such a
    // chain in a loop, so that it cannot overflow the stack.
    else lock.#table.trampoline.add(() => lock.#handOver(held));
  };

  readonly #table: Table<Id> = {
    trampoline: new Trampoline(),
    ranking: new Ranking(),
    tryLock: (request) =>
      this.#isFull(request.key) ? undefined : this.grantBy(AsyncKeyedLock.#freeId, request),
    queueOf: (key) => this.#queueOf(key),
  };

  /** Creates a keyed lock in which no id is held. */
  constructor(options?: KeyedLockOptions) {
    super('AsyncKeyedLock', options);
    const { permits = 1, maxWaitersPerId = Infinity, byIdentity = false } = checkOptions(options);
    checkCount('permits', permits, 1, Infinity);
    checkCount('maxWaitersPerId', maxWaitersPerId, 0, Infinity);
    checkType('byIdentity', byIdentity, 'boolean');
    this.#isByIdentity = byIdentity;
    this.#permits = permits;
    this.#maxWaitersPerId = maxWaitersPerId;
  }

  /** How many ids are held. */
  get size(): number {
    return this.#held.size;
  }

  /** Whether anyone holds `id`. With `permits`, some of its permits may still be free. */
  isLocked(id: Id): boolean {
    return this.#held.has(this.#keyOf(id));
  }

  /**
   * Waits for the lock on `id` and returns its guard. A cancelled wait rejects and holds nothing.
   */
  lock(id: Id, options?: WaitOptions): Promise<Guard> {
    try {
      // Read the options before looking at the id, because a getter on the options object could
      // lock or release that id.
      const hasLimits = options !== undefined || this.#maxWaitersPerId < Infinity;
      const checked = hasLimits ? this.#checked(options) : undefined;
      const key = this.#keyOf(id);
      if (this.#isFull(key)) return this.#queueOf(key).add({ key, id }, checked);
      return Promise.resolve(this.grantBy(AsyncKeyedLock.#freeId, { key, id }));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Takes the lock on `id` and returns its guard, if the id has a free permit. Otherwise returns
   * `undefined`.
   */
  tryLock(id: Id): Guard | undefined {
    return this.#table.tryLock({ key: this.#keyOf(id), id });
  }

  /**
   * Runs `fn` with the lock on `id` held, and releases the lock when `fn` settles. A cancelled wait
   * never calls `fn`.
   */
  withLock<T>(id: Id, fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return withGuard(this, fn, id, options);
  }

  /**
   * Waits for the locks on all of `ids`, and returns one guard that releases them all. Two
   * `lockAll` calls cannot deadlock each other, whatever order their ids are in. It takes one
   * permit of each id, even if the id is listed twice. The `timeout` applies to the whole call. A
   * cancelled wait rejects, and releases the ids that it had already taken.
   */
  lockAll(ids: Iterable<Id> & object, options?: WaitOptions): Promise<Guard> {
    try {
      // A string is iterable too, and would lock its characters.
      if (typeof ids !== 'object' || !ids?.[Symbol.iterator]) {
        throw badArgument('ids', ids, 'an array or other iterable of ids');
      }
      const wanted = new Map<unknown, Id>();
      for (const id of ids) wanted.set(this.#keyOf(id), id);
      const checked = this.#checked(options);
      if (wanted.size === 0) return this.#lockNone();
      // On workerd, the wait for a later id is started by the request that releases the earlier
      // one, so that wait does not keep this caller's request alive.
      return keepAlive(lockAll(this.#table, wanted, checked));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Locks all of `ids` as `lockAll` does, runs `fn`, and releases the ids when `fn` settles. A
   * cancelled wait rejects, holds nothing and never calls `fn`.
   */
  withLockAll<T>(
    ids: Iterable<Id> & object,
    fn: (guard: Guard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    return withGuard({ lock: () => this.lockAll(ids, options) }, fn);
  }

  /**
   * Waits until no id is held and no task is waiting. This call takes no lock and does not delay
   * other tasks, so it may wait for ever if the lock stays busy. A cancelled wait rejects.
   */
  waitUntilIdle(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncKeyedLock.#idle, undefined, options);
  }

  /**
   * Rejects every pending wait, for every id, with `reason`, which is an `AbortError` by default.
   * Tasks that already hold an id are not affected.
   * @returns How many waits were rejected.
   */
  override cancelWaiters(reason?: unknown): number {
    let count = 0;
    // Inside a trampoline step, further steps are postponed, so no id is released until every
    // waiter has been rejected. Otherwise a cancelled `lockAll` would release its ids at once, and
    // they would be granted to waiters that should be cancelled too.
    this.#table.trampoline.add(() => (count = super.cancelWaiters(reason)));
    return count;
  }

  /** @internal */
  inspectState(): object {
    return { size: this.size };
  }

  /** @internal */
  protected override allQueues(): Queue[] {
    return [...[...this.#held.values()].flatMap(({ queue }) => queue ?? []), ...super.allQueues()];
  }

  #lockNone(): Promise<Guard> {
    this.#emptyGuards++;
    const release = (): void => {
      this.#emptyGuards--;
      this.serveBy(AsyncKeyedLock.#idle);
    };
    return Promise.resolve(createGuard(release));
  }

  #keyOf(id: Id): unknown {
    return this.#isByIdentity ? id : keyByValue(id);
  }

  #checked(options: WaitOptions | undefined): CheckedWaitOptions {
    const checked = this.checkedOptions(options);
    checkNoCount(options);
    return checked;
  }

  #isFull(key: unknown): boolean {
    return this.#held.get(key)?.holderCount === this.#permits;
  }

  /** Gives a released permit straight to the next waiter, so that no newcomer can take it first. */
  #handOver(held: HeldId): void {
    if (held.queue!.wake(1) === 0) this.#free(held);
  }

  #free(held: HeldId): void {
    if (--held.holderCount > 0) return;
    this.#held.delete(held.key);
    if (this.#held.size === 0) this.serveBy(AsyncKeyedLock.#idle);
  }

  /** Returns the queue of the id that has `key`. That id must be held. */
  #queueOf(key: unknown): IdQueue {
    const held = this.#held.get(key)!;
    return (held.queue ??= new Queue(this, this.waitContext, AsyncKeyedLock.#fullId));
  }
}
