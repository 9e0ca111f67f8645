import {
  WaitQueue,
  type Guard,
  type PrimitiveOptions,
  type WaitOptions,
  type WaitRule,
} from '@asyncex/core';
import {
  badArgument,
  cancelled,
  checkWaitOptions,
  Primitive,
  ReleaseOnce,
  throwIfAborted,
  withGuard,
  type CheckedWaitOptions,
} from '@asyncex/core/internal';
import { Agenda } from './agenda.js';
import { lockAll, Request, type Table } from './lock-all.js';
import { Ranking } from './ranking.js';

/**
 * A fair lock for each id. Any value is an id, compared as a `Map` compares keys, and an id that
 * nobody holds takes no memory. `waiterCount`, `maxWaiters` and `cancelWaiters` span all ids.
 */
export class AsyncKeyedLock<Id = unknown> extends Primitive {
  /** The ids that are held, each with its queue once someone has had to wait for it. */
  #held = new Map<Id, WaitQueue<Request<Id>, Guard> | undefined>();
  #freedCount = 0;

  /** The rule of each id's queue. The id is held, so only a release, by `wake`, grants it. */
  readonly #rule: WaitRule<Request<Id>, Guard> = {
    canGrant: () => false,
    grant: (request) => {
      const guard = new ReleaseOnce(this.#release, request.id);
      request.onGrant?.(guard);
      return guard;
    },
    onWait: (request, waiter) => request.onWait?.(waiter),
    onLeave: (request) => request.onLeave?.(),
    claim: ({ id, call }) => ({ mode: 'exclusive', key: { id }, call }),
  };

  /** Grants ids that are known to be free, so that those need no queue of their own. */
  readonly #door = this.addQueue<Request<Id>, Guard>({
    ...this.#rule,
    canGrant: () => true,
    grant: ({ id }) => {
      this.#held.set(id, undefined);
      return new ReleaseOnce(this.#release, id);
    },
  });

  readonly #table: Table<Id> = {
    label: this.group.label,
    agenda: new Agenda(),
    ranking: new Ranking(),
    tryLock: (request) => (this.#held.has(request.id) ? undefined : this.#door.tryWait(request)),
    queueOf: (id) => this.#queueOf(id),
  };

  readonly #release = (id: Id): void => {
    const queue = this.waiterCount > 0 && this.#held.get(id);
    if (!queue) this.#free(id);
    else if (this.#table.ranking.isEmpty) this.#handOver(id, queue);
    // Waking a `lockAll`, or finding that one has aborted, sets off more work.
    else this.#table.agenda.add(() => this.#handOver(id, queue));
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
      const checked = options === undefined ? options : this.#check(options);
      return (this.#held.has(id) ? this.#queueOf(id) : this.#door).wait(new Request(id), checked);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Takes `id` if it is free. */
  tryLock(id: Id): Guard | undefined {
    return this.#table.tryLock(new Request(id));
  }

  /** Runs `fn` holding `id` and releases it when `fn` settles. A cancelled wait never calls `fn`. */
  withLock<T>(id: Id, fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return withGuard({ lock: () => this.lock(id, options) }, fn);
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
      const checked = this.#check(options);
      throwIfAborted(checked);
      return lockAll(this.#table, wanted, checked);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Rejects every waiter, for every id, with `reason`: by default an `AbortError`. Holders are left alone.
   * @returns How many waiters it rejected.
   */
  override cancelWaiters(reason: unknown = cancelled(this.group.label)): number {
    let count = 0;
    // As one step, or the ids that a cancelled `lockAll` gives back would go to other waiters.
    this.#table.agenda.add(() => {
      for (const queue of this.#held.values()) count += queue?.cancelWaiters(reason) ?? 0;
    });
    return count;
  }

  /** @internal */
  protected state(): object {
    return { size: this.size };
  }

  #check(options: WaitOptions | undefined): CheckedWaitOptions {
    return checkWaitOptions(options, !!this.group.order);
  }

  /** Given straight to the next waiter, the id is never free in between. */
  #handOver(id: Id, queue: WaitQueue<Request<Id>, Guard>): void {
    if (queue.wake(1) === 0) this.#free(id);
  }

  #free(id: Id): void {
    this.#held.delete(id);
    // Once a map has grown old, V8 puts each of its new tables in the old generation too, which
    // makes adding and deleting three times as slow. A copy, made this rarely, is young again.
    if (++this.#freedCount < 256 + 16 * this.#held.size) return;
    this.#freedCount = 0;
    this.#held = new Map(this.#held);
  }

  /** The queue of an id that is held. */
  #queueOf(id: Id): WaitQueue<Request<Id>, Guard> {
    let queue = this.#held.get(id);
    if (!queue) this.#held.set(id, (queue = new WaitQueue(this.#rule, this.group)));
    return queue;
  }
}
