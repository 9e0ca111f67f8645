import { createGuard, type Guard, type PrimitiveOptions, type WaitOptions } from '@asyncex/core';
import {
  Trampoline,
  badArgument,
  BasicGuard,
  idleRule,
  Primitive,
  Queue,
  withGuard,
} from '@asyncex/core/internal';
import type { Rule } from '@asyncex/core/internal';
import { lockAll, type IdQueue, type IdRequest, type Table } from './lock-all.js';
import { Ranking } from './ranking.js';

/**
 * A fair lock for each id. Any value is an id, compared as a `Map` compares keys, and an id that
 * nobody holds takes no memory. `waiterCount`, `maxWaiters` and `cancelWaiters` span all ids.
 * @example
 * ```ts
 * const users = new AsyncKeyedLock<number>();
 * await users.withLock(7, async () => console.log('One at a time for user 7'));
 * ```
 */
export class AsyncKeyedLock<Id = unknown> extends Primitive<'AsyncKeyedLock'> {
  /** The ids that are held, each with its queue once someone has had to wait for it. */
  readonly #held = new Map<Id, IdQueue | undefined>();
  /** The guards that `lockAll` gave for no ids. */
  #emptyGuards = 0;

  /** The rule of each id's queue. The id is held, so only a release, by `wake`, grants it. */
  static readonly #heldId: Rule<AsyncKeyedLock, IdRequest<unknown>, Guard> = {
    canGrant: () => false,
    grant(lock, request) {
      const guard = new BasicGuard(AsyncKeyedLock.#release, lock, request.id);
      request.onGrant?.(guard);
      return guard;
    },
    onWait: (_, request, waiter) => request.onWait?.(waiter),
    onLeave: (_, request) => request.onLeave?.(),
    onRefuse: (_, request, error) => {
      Object.assign(error, { id: request.id });
      request.onRefuse?.(error);
    },
    claim: (_, { id, call }) => ({ mode: 'exclusive', key: { id }, call }),
  };

  /** Grants an id that is known to be free, and so needs no queue. */
  static readonly #freeId: Rule<AsyncKeyedLock, IdRequest<unknown>, Guard> = {
    ...AsyncKeyedLock.#heldId,
    grant(lock, { id }) {
      lock.#held.set(id, undefined);
      return new BasicGuard(AsyncKeyedLock.#release, lock, id);
    },
  };

  static readonly #idle = idleRule<AsyncKeyedLock>((lock) => lock.size + lock.#emptyGuards === 0);

  static readonly #release = (lock: AsyncKeyedLock, id: unknown): void => {
    const queue = lock.waiterCount > 0 && lock.#held.get(id);
    if (!queue) lock.#free(id);
    else if (lock.#table.ranking.isEmpty) lock.#handOver(id, queue);
    // Waking a `lockAll`, or finding that one has aborted, sets off more work.
    else lock.#table.trampoline.add(() => lock.#handOver(id, queue));
  };

  readonly #table: Table<Id> = {
    trampoline: new Trampoline(),
    ranking: new Ranking(),
    tryLock: (request) =>
      this.#held.has(request.id) ? undefined : this.grantBy(AsyncKeyedLock.#freeId, request),
    queueOf: (id) => this.#queueOf(id),
  };

  /** Makes a lock with no id held. */
  constructor(options?: PrimitiveOptions) {
    super('AsyncKeyedLock', options);
  }

  /** How many ids are held. */
  get size(): number {
    return this.#held.size;
  }

  /** Whether anyone holds `id`. */
  isLocked(id: Id): boolean {
    return this.#held.has(id);
  }

  /** Waits for `id`. A cancelled wait rejects and holds nothing. */
  lock(id: Id, options?: WaitOptions): Promise<Guard> {
    try {
      // Read first: a getter among the options could lock or release `id`.
      const checked = options === undefined ? options : this.checkedOptions(options);
      if (this.#held.has(id)) return this.#queueOf(id).add({ id }, checked);
      return Promise.resolve(this.grantBy(AsyncKeyedLock.#freeId, { id }));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Takes `id` if it is free. */
  tryLock(id: Id): Guard | undefined {
    return this.#table.tryLock({ id });
  }

  /** Runs `fn` holding `id` and releases it when `fn` settles. A cancelled wait never calls `fn`. */
  withLock<T>(id: Id, fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return withGuard(this, fn, id, options);
  }

  /**
   * Waits for one guard over all of `ids`. Calls cannot deadlock each other, whatever the order or
   * repeats. `timeout` spans the call. A cancelled wait rejects and gives back the ids it had taken.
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
    return [...this.#held.values(), ...super.allQueues()].filter((queue) => queue !== undefined);
  }

  #lockNone(): Promise<Guard> {
    this.#emptyGuards++;
    const release = (): void => {
      this.#emptyGuards--;
      this.serveBy(AsyncKeyedLock.#idle);
    };
    return Promise.resolve(createGuard(release));
  }

  /** Given straight to the next waiter, the id is never free in between. */
  #handOver(id: Id, queue: IdQueue): void {
    if (queue.wake(1) === 0) this.#free(id);
  }

  #free(id: Id): void {
    this.#held.delete(id);
    if (this.#held.size === 0) this.serveBy(AsyncKeyedLock.#idle);
  }

  /** The queue of an id that is held. */
  #queueOf(id: Id): IdQueue {
    let queue = this.#held.get(id);
    if (!queue)
      this.#held.set(id, (queue = new Queue(this, this.waitContext, AsyncKeyedLock.#heldId)));
    return queue;
  }
}
