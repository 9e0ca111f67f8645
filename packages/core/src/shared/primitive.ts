import { badArgument, checkCount } from '../checks.js';
import { InvalidStateError } from '../errors.js';
import { Primitive } from '../primitive.js';
import { KIND } from '../queue-group.js';
import { asyncSeat } from './line.js';
import {
  checkHandle,
  HANDLE,
  SharedMemory,
  type Layout,
  type SharedHandle,
  type SharedOptions,
  type SharedState,
} from './memory.js';
import { currentThread } from './thread.js';
import { SharedWaitQueue, type SharedRule } from './wait-queue.js';
import { watchWorker, type WatchedWorker } from './watch-worker.js';

/** Options of the in-thread primitives. Ignoring one in silence would change what a program does. */
const UNSUPPORTED = ['order', 'policy', 'whenFull', 'onDrop'];

/**
 * The members that every primitive on shared memory has. `waiterCount`, `maxWaiters` and
 * `cancelWaiters` concern this thread's async waiters only.
 */
export abstract class SharedPrimitive<Kind extends string = string> extends Primitive {
  readonly #memory: SharedMemory;
  readonly #queues: Pick<SharedWaitQueue<never, unknown>, 'line' | 'wake'>[] = [];

  /**
   * Check your own options first: from here on, the thread has a slot.
   * @internal
   */
  protected constructor(kind: Kind, options: SharedOptions | undefined, layout: Layout) {
    super(kind, options);
    for (const name of UNSUPPORTED) {
      const value = (options as Record<string, unknown> | undefined)?.[name];
      if (value !== undefined) throw badArgument(name, value, 'left out of a shared primitive');
    }
    this.#memory = new SharedMemory(this.group, options, layout);
    this.#memory.thread.remember(this.handle.id, this);
  }

  /**
   * The body of every `from`. A thread has one object per primitive, which `make` makes if need be.
   * @internal
   */
  protected static open<T extends object, Options = SharedOptions>(
    kind: string,
    handle: SharedHandle,
    make: (options: Options) => T,
  ): T {
    checkHandle(kind, handle);
    const known = currentThread().find(handle.id) as T | undefined;
    return known ?? make({ ...handle.options, [HANDLE]: handle, [KIND]: kind } as Options);
  }

  /** Plain data that stands for this primitive. Any number of threads can pass it to `from`. */
  get handle(): SharedHandle<Kind> {
    return this.#memory.handle as SharedHandle<Kind>;
  }

  /** The id under which other threads `reclaim` this one: Node's `threadId`, or else a random one. */
  get threadId(): number {
    return this.#memory.thread.id;
  }

  /** Calls `reclaim` for `worker` when it exits, however it does. Call it while the worker runs. */
  watch(worker: WatchedWorker): void {
    if (this.threadId < 0) {
      throw new InvalidStateError(
        'watch needs the thread ids of Node 20.16 or later. Elsewhere, have the worker send its `threadId`, and call reclaim',
      );
    }
    if ('Deno' in globalThis) {
      throw new InvalidStateError(
        'watch is unsafe on Deno, where a terminated worker can still run after its exit event. Call reclaim once you know that it has stopped',
      );
    }
    watchWorker(worker, this);
  }

  /**
   * Drops a dead thread's waits, frees what its guards held and gives its room back. Calling it again
   * does nothing. The thread must have stopped for good: reclaiming a live one breaks exclusion.
   */
  reclaim(threadId: number): void {
    checkCount('threadId', threadId, -(2 ** 31), 2 ** 31 - 1);
    if (threadId === this.threadId) {
      throw new InvalidStateError(`Thread ${threadId} cannot reclaim itself`);
    }
    this.#memory.reclaim(threadId, (slot) => {
      for (const { line } of this.#queues) {
        line.leave(asyncSeat(slot));
        line.leave(asyncSeat(slot) + 1);
      }
      this.restore?.(slot);
      // It may have died between a change and its wake-up, or with a wake-up that it never used.
      for (const { line } of this.#queues) line.rouse();
    });
    for (const queue of this.#queues) queue.wake();
  }

  /**
   * Gives this thread's room back. Its pending waits reject, and later calls fail, with
   * `InvalidStateError`; `from` opens it anew. Closing while this thread has a guard throws.
   */
  close(): void {
    const memory = this.#memory;
    if (memory.isClosed) return;
    if (this.isInUse()) {
      throw new InvalidStateError(`Release this thread's guards before closing ${memory.label}`);
    }
    this.cancelWaiters(new InvalidStateError(`${memory.label} was closed on this thread`));
    memory.thread.forget(this.handle.id);
    memory.close();
  }

  /**
   * The primitive's memory, and this thread's slot in it.
   * @internal
   */
  protected get memory(): SharedState {
    return this.#memory;
  }

  /**
   * The primitive's own state as plain data, for `util.inspect` and diagnostics.
   * @internal
   */
  protected abstract ownState(): object;

  /**
   * Whether the thread in `slot` holds a guard.
   * @internal
   */
  protected isHeldBy?(slot: number): boolean;

  /**
   * Frees what the dead thread in `slot` held. It may be cut short and run again, by another thread.
   * @internal
   */
  protected restore?(slot: number): void;

  /**
   * Whether this thread still needs its slot.
   * @internal
   */
  protected isInUse(): boolean {
    return this.isHeldBy?.(this.#memory.slot) ?? false;
  }

  /**
   * Adds one of the queues that the layout asked for.
   * @internal
   */
  protected addSharedQueue<Request, Result>(
    rule: SharedRule<Request, Result>,
  ): SharedWaitQueue<Request, Result> {
    const line = this.#memory.lines[this.#queues.length]!;
    const queue = new SharedWaitQueue(rule, this.#memory, line, this.group, (localRule) =>
      this.addQueue(localRule),
    );
    this.#queues.push(queue);
    return queue;
  }

  /** @internal */
  protected state(): object {
    const memory = this.#memory;
    return {
      ...this.ownState(),
      holderThreads: memory.threadsWhere((slot) => this.isHeldBy?.(slot) ?? false),
      waitingThreads: memory.threadsWhere((slot) =>
        memory.lines.some((line) => line.isWaiting(slot)),
      ),
    };
  }
}
