import { createGuard, TooManyWaitersError } from '@asyncex/core';
import type { Guard, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  Trampoline,
  badArgument,
  BasicGuard,
  checkCount,
  checkOptions,
  idleRule,
  Primitive,
  Queue,
  withGuard,
} from '@asyncex/core/internal';
import type { Rule } from '@asyncex/core/internal';
import { lockAll, type IdQueue, type IdRequest, type Table } from './lock-all.js';
import { Ranking } from './ranking.js';

/** The options of {@link AsyncKeyedLock}. */
export interface KeyedLockOptions extends PrimitiveOptions {
  /** How many guards each id can have at once. Default 1. */
  permits?: number | undefined;
  /**
   * Sheds the load of a busy id: a wait that would be one too many for its id rejects with
   * `TooManyWaitersError`. Other ids are not affected. Default: no limit.
   */
  maxWaitersPerId?: number | undefined;
}

/** An id that has a holder. It has waiters only while all of its permits are held. */
interface HeldId {
  readonly id: unknown;
  holderCount: number;
  waiterCount: number;
  /** Made when somebody first has to wait. */
  queue: IdQueue | undefined;
}

type IdRule = Rule<AsyncKeyedLock, IdRequest<unknown>, Guard>;

/**
 * A fair lock for each id or, with `permits`, a semaphore for each. Any value is an id, compared as a
 * `Map` compares keys, and an id that nobody holds takes no memory. `waiterCount`, `maxWaiters` and
 * `cancelWaiters` span all ids.
 * @example
 * ```ts
 * const users = new AsyncKeyedLock<number>();
 * await users.withLock(7, async () => console.log('One at a time for user 7'));
 * ```
 */
export class AsyncKeyedLock<Id = unknown> extends Primitive<'AsyncKeyedLock'> {
  readonly #permits: number;
  readonly #maxWaitersPerId: number;
  readonly #held = new Map<unknown, HeldId>();
  /** The guards that `lockAll` gave for no ids. */
  #emptyGuards = 0;

  /** For an id whose permits are all held. Its waiters are granted only by a release, through `wake`. */
  static readonly #fullId: IdRule = {
    canGrant: () => false,
    grant(lock, request) {
      const held = lock.#held.get(request.id)!;
      held.waiterCount--;
      const guard = new BasicGuard(AsyncKeyedLock.#release, lock, held);
      request.onGrant?.(guard);
      return guard;
    },
    onWait(lock, request, waiter) {
      lock.#held.get(request.id)!.waiterCount++;
      request.onWait?.(waiter);
    },
    onLeave(lock, request) {
      lock.#held.get(request.id)!.waiterCount--;
      request.onLeave?.();
    },
    refusalOf(lock, { id }) {
      const max = lock.#maxWaitersPerId;
      if (lock.#held.get(id)!.waiterCount < max) return undefined;
      const { label } = lock.waitContext;
      return new TooManyWaitersError(`An id of ${label} has reached its maxWaitersPerId of ${max}`);
    },
    onRefuse: (_, request, error) => {
      Object.assign(error, { id: request.id });
      request.onRefuse?.(error);
    },
    claim: (lock, { id, call }) =>
      lock.#permits === 1
        ? { mode: 'exclusive', key: { id }, call }
        : { mode: 'permits', count: 1, initialCount: lock.#permits, key: { id }, call },
  };

  /** Grants an id that is known to have a free permit, and so needs no queue. */
  static readonly #freeId: IdRule = {
    ...AsyncKeyedLock.#fullId,
    grant(lock, { id }) {
      let held = lock.#held.get(id);
      if (held) held.holderCount++;
      else lock.#held.set(id, (held = { id, holderCount: 1, waiterCount: 0, queue: undefined }));
      return new BasicGuard(AsyncKeyedLock.#release, lock, held);
    },
  };

  static readonly #idle = idleRule<AsyncKeyedLock>((lock) => lock.size + lock.#emptyGuards === 0);

  static readonly #release = (lock: AsyncKeyedLock, held: HeldId): void => {
    if (lock.waiterCount === 0 || !held.queue) lock.#free(held);
    else if (lock.#table.ranking.isEmpty) lock.#handOver(held);
    // Waking a `lockAll`, or finding that one has aborted, sets off more work.
    else lock.#table.trampoline.add(() => lock.#handOver(held));
  };

  readonly #table: Table<Id> = {
    trampoline: new Trampoline(),
    ranking: new Ranking(),
    tryLock: (request) =>
      this.#isFull(request.id) ? undefined : this.grantBy(AsyncKeyedLock.#freeId, request),
    queueOf: (id) => this.#queueOf(id),
  };

  /** Makes a lock with no id held. */
  constructor(options?: KeyedLockOptions) {
    super('AsyncKeyedLock', options);
    const { permits = 1, maxWaitersPerId = Infinity } = checkOptions(options);
    checkCount('permits', permits, 1, Infinity);
    checkCount('maxWaitersPerId', maxWaitersPerId, 0, Infinity);
    this.#permits = permits;
    this.#maxWaitersPerId = maxWaitersPerId;
  }

  /** How many ids are held. */
  get size(): number {
    return this.#held.size;
  }

  /** Whether anyone holds `id`. With `permits`, some of its permits may still be free. */
  isLocked(id: Id): boolean {
    return this.#held.has(id);
  }

  /** Waits for `id`. A cancelled wait rejects and holds nothing. */
  lock(id: Id, options?: WaitOptions): Promise<Guard> {
    try {
      // Read first: a getter among the options could lock or release `id`.
      const hasLimits = options !== undefined || this.#maxWaitersPerId < Infinity;
      const checked = hasLimits ? this.checkedOptions(options) : undefined;
      if (this.#isFull(id)) return this.#queueOf(id).add({ id }, checked);
      return Promise.resolve(this.grantBy(AsyncKeyedLock.#freeId, { id }));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Takes `id` if it has a free permit. */
  tryLock(id: Id): Guard | undefined {
    return this.#table.tryLock({ id });
  }

  /** Runs `fn` holding `id` and releases it when `fn` settles. A cancelled wait never calls `fn`. */
  withLock<T>(id: Id, fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return withGuard(this, fn, id, options);
  }

  /**
   * Waits for one guard that holds one permit of each of `ids`. Calls cannot deadlock each other,
   * whatever the order or repeats. `timeout` spans the call. A cancelled wait rejects and gives back
   * the ids it had taken.
   */
  lockAll(ids: Iterable<Id> & object, options?: WaitOptions): Promise<Guard> {
    try {
      // A string is iterable too, and would lock its characters.
      if (typeof ids !== 'object' || !ids?.[Symbol.iterator]) {
        throw badArgument('ids', ids, 'an array or other iterable of ids');
      }
      const wanted = new Set(ids);
      const checked = this.checkedOptions(options);
      return wanted.size > 0 ? lockAll(this.#table, wanted, checked) : this.#lockNone();
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Runs `fn` holding all of `ids`, as `lockAll` takes them, and releases them when `fn` settles.
   * A cancelled wait rejects, holds nothing and never calls `fn`.
   */
  withLockAll<T>(
    ids: Iterable<Id> & object,
    fn: (guard: Guard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    return withGuard({ lock: () => this.lockAll(ids, options) }, fn);
  }

  /**
   * Waits until no guard is held and nobody waits for one. It takes nothing and holds nobody back,
   * so it may wait for ever on a busy lock. A cancelled wait rejects.
   */
  waitUntilIdle(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncKeyedLock.#idle, undefined, options);
  }

  /**
   * Rejects every waiter, for every id, with `reason`: by default an `AbortError`. Holders are left alone.
   * @returns How many waiters it rejected.
   */
  override cancelWaiters(reason?: unknown): number {
    let count = 0;
    // As one step, or the ids that a cancelled `lockAll` gives back would go to other waiters.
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

  #isFull(id: Id): boolean {
    return this.#held.get(id)?.holderCount === this.#permits;
  }

  /** The permit goes straight to the next waiter, so no newcomer can take it in between. */
  #handOver(held: HeldId): void {
    if (held.queue!.wake(1) === 0) this.#free(held);
  }

  #free(held: HeldId): void {
    if (--held.holderCount > 0) return;
    this.#held.delete(held.id);
    if (this.#held.size === 0) this.serveBy(AsyncKeyedLock.#idle);
  }

  /** The queue of an id that is held. */
  #queueOf(id: Id): IdQueue {
    const held = this.#held.get(id)!;
    return (held.queue ??= new Queue(this, this.waitContext, AsyncKeyedLock.#fullId));
  }
}
