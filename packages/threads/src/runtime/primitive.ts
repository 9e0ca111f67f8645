import { InvalidStateError } from '@asyncex/core';
import {
  badArgument,
  checkCount,
  checkOptions,
  KIND,
  DISPOSE,
  Primitive,
} from '@asyncex/core/internal';
import { Attachment, type Layout, type Mechanism, type SharedState } from './attachment.js';
import { checkHandle, HANDLE, type SharedHandle, type SharedOptions } from './handle.js';
import { currentReporter } from './reporter.js';
import { currentThread, type Thread } from './thread.js';
import { SharedWaitQueue, type SharedRule } from './wait-queue.js';
import { checkWatchable, watchWorker } from './watch-worker.js';
import type { WatchedWorker } from './worker-end.js';

/**
 * Options that only the single-thread primitives, such as `AsyncLock`, support. Shared primitives
 * refuse them, because silently ignoring one would change what a program does.
 */
const UNSUPPORTED = ['order', 'policy', 'whenFull', 'onDrop'];

/**
 * Opens the primitive on this thread. If another thread is watching this one, this also reports the
 * primitive to that thread, which can then clean up if this thread dies.
 */
function openAndReport(attachment: Attachment): void {
  const reporter = currentReporter();
  // Report before opening. Otherwise a thread that is terminated just after `open` would count
  // towards the primitive's `maxThreads` for ever.
  reporter.report(attachment);
  attachment.open();
  // Report again. Until `open`, this thread did not show as a user of the primitive, so the
  // watching thread may have just closed or forgotten the primitive.
  reporter.report(attachment);
}

/**
 * The members that every shared primitive has. `waiterCount`, `maxWaiters` and `cancelWaiters`
 * apply only to this thread's async waiters.
 */
export abstract class SharedPrimitive<Kind extends string = string>
  extends Primitive<Kind>
  implements Disposable
{
  readonly #thread: Thread;
  readonly #attachment: Attachment;
  /**
   * The handle that the program sees. It is a copy of `#attachment.handle`, which this package
   * keeps alive. When the copy is garbage-collected, we know that the program has finished with the
   * primitive.
   */
  readonly #handle: SharedHandle;
  /**
   * A small wrapper around this object. The `Thread` finds this object through a weak reference to
   * the wrapper, and this field exists only to keep the wrapper alive.
   */
  // eslint-disable-next-line no-unused-private-class-members
  readonly #box: object | undefined;
  /**
   * True if this object created the primitive and nobody has read its handle yet, so that no other
   * thread can have it open.
   */
  #isPrivate: boolean;
  readonly #queues: Pick<SharedWaitQueue<never, unknown>, 'serve'>[] = [];

  /**
   * A subclass must check its own options before calling this constructor, which opens the
   * primitive. An error after that would leave one of the `maxThreads` slots in use.
   * @internal
   */
  protected constructor(kind: Kind, options: SharedOptions | undefined, layout: Layout) {
    for (const name of UNSUPPORTED) {
      const value = (options as Record<string, unknown> | undefined)?.[name];
      if (value !== undefined) throw badArgument(name, value, 'left out of a shared primitive');
    }
    super(kind, options);
    if (typeof SharedArrayBuffer === 'undefined') {
      throw new InvalidStateError(
        `${this.waitContext.label} needs SharedArrayBuffer. In a browser, serve the page with the headers "Cross-Origin-Opener-Policy: same-origin" and "Cross-Origin-Embedder-Policy: require-corp"`,
      );
    }
    const checked: SharedOptions & { [HANDLE]?: SharedHandle } = checkOptions(options);
    const id = checked[HANDLE]?.id;
    const thread = (this.#thread = currentThread());
    const attached = id === undefined ? undefined : thread.attachmentOf(id);
    const first = attached && (thread.objectOf(id!) as SharedPrimitive | undefined);
    // This thread may already have the memory open through an earlier object, even one that has
    // been garbage-collected. The new object must not write the initial state again.
    if (attached) attached.isNew = false;
    this.#attachment = attached ?? new Attachment(this.waitContext, checked, layout, thread);
    this.#isPrivate = id === undefined;
    if (this.#isPrivate) this.#attachment.open();
    else if (!attached) openAndReport(this.#attachment);
    this.#handle = first?.handle ?? Object.freeze({ ...this.#attachment.handle });
    if (!first) this.#box = thread.attach(this.#attachment, this, this.#handle);
  }

  /**
   * Implements the `from` method of every shared primitive. A thread has one object for each
   * primitive, which `make` creates if necessary. A condition variable passes `isPart` when it
   * opens its lock, and later calls `closePart` on that lock.
   * @internal
   */
  protected static open<T extends object, Options = SharedOptions>(
    kind: string,
    handle: SharedHandle,
    make: (options: Options) => T,
    isPart: boolean = false,
  ): T {
    checkHandle(kind, handle);
    const thread = currentThread();
    const known = thread.objectOf(handle.id) as T | undefined;
    const primitive = known ?? make(SharedPrimitive.optionsOf(handle) as Options);
    thread.attachmentOf(handle.id)!.openerCount += isPart ? 1 : Infinity;
    return primitive;
  }

  /**
   * The options that make a constructor use the existing memory of `handle`.
   * @internal
   */
  protected static optionsOf(handle: SharedHandle): SharedOptions {
    return { [HANDLE]: handle, [KIND]: handle.kind, ...handle.options } as SharedOptions;
  }

  /**
   * Plain data that identifies this primitive. Send it to any number of threads, and pass it to
   * `from` there.
   */
  get handle(): SharedHandle<Kind> {
    this.onHandleRead();
    return this.#handle as SharedHandle<Kind>;
  }

  /**
   * The handle, for a condition variable to embed in its own handle. Reading it does not call
   * `onHandleRead`, so the condition variable must do that when its own handle is read.
   * @internal
   */
  get partHandle(): SharedHandle {
    return this.#handle;
  }

  /**
   * Tells the thread that watches this one, if there is one, about a primitive that this object
   * created. Once the handle has been read, other threads can open the primitive, and they could
   * wait for ever if this thread died and nobody cleaned up.
   * @internal
   */
  onHandleRead(): void {
    if (this.#isPrivate && !this.#attachment.isClosed) currentReporter().report(this.#attachment);
    this.#isPrivate = false;
  }

  /**
   * This thread's id, which another thread can pass to `reclaim`. It is Node's `threadId`, or a
   * random number on a runtime that has none.
   */
  get threadId(): number {
    return this.#thread.id;
  }

  /**
   * Arranges to call `reclaim` for `worker` when it exits, for whatever reason. Call this while the
   * worker is still running.
   */
  watch(worker: WatchedWorker): void {
    checkWatchable('watch');
    watchWorker(worker, this);
  }

  /**
   * Cleans up after a dead thread: removes its waits, frees what its guards held, and stops
   * counting it towards `maxThreads`. Calling this again for the same thread does nothing.
   *
   * The thread must have definitely stopped. If it is still running, two threads can end up holding
   * the same lock.
   */
  reclaim(threadId: number): void {
    checkCount('threadId', threadId, -(2 ** 31), 2 ** 31 - 1);
    if (threadId === this.threadId) {
      throw new InvalidStateError(`Thread ${threadId} cannot reclaim itself`);
    }
    this.#attachment.reclaim(threadId);
    for (const queue of this.#queues) queue.serve();
  }

  /**
   * Closes the primitive on this thread, which frees one of its `maxThreads` slots. This thread's
   * pending waits reject with an `InvalidStateError`, and later calls on this object fail with one.
   * To use the primitive again, get a new object from `from`. Throws if this thread still has an
   * unreleased guard.
   */
  close(): void {
    if (this.#attachment.isClosed) return;
    const { label } = this.waitContext;
    if (this.isInUse()) {
      throw new InvalidStateError(`Release this thread's guards before closing ${label}`);
    }
    // Create the error only if it is needed, because that costs more than the rest of this method.
    if (this.waiterCount > 0) {
      this.cancelWaiters(new InvalidStateError(`${label} was closed on this thread`));
    }
    this.#thread.detach(this.#attachment);
  }

  /** The same as `close`. */
  [DISPOSE](): void {
    this.close();
  }

  /**
   * Closes this lock for a condition variable that opened it, unless the program or another
   * condition variable has it open too.
   * @internal
   */
  closePart(): void {
    if (--this.#attachment.openerCount === 0) this.close();
  }

  /**
   * The primitive's shared memory, as this thread sees it.
   * @internal
   */
  get memory(): SharedState {
    return this.#attachment;
  }

  /**
   * Returns the object that manages the primitive's shared state and can free what a dead thread
   * held. The first call on this thread creates it from `Class`. It outlives this primitive object,
   * so it must not refer to this primitive object.
   * @internal
   */
  protected mechanism<T extends Mechanism, Args extends unknown[]>(
    Class: new (memory: SharedState, ...args: Args) => T,
    ...args: Args
  ): T {
    return (this.#attachment.mechanism ??= new Class(this.#attachment, ...args)) as T;
  }

  /**
   * The primitive's own state as plain data, for `util.inspect` and diagnostics.
   * @internal
   */
  protected abstract ownState(): object;

  /**
   * Whether this thread is still using the primitive, so that `close` must throw.
   * @internal
   */
  protected isInUse(): boolean {
    return this.#attachment.isHeldBy(this.#attachment.slot);
  }

  /**
   * Adds a wait queue. The subclass's `Layout` says how many queues it will add.
   * @internal
   */
  addSharedQueue<Request, Result>(
    rule: SharedRule<Request, Result>,
  ): SharedWaitQueue<Request, Result> {
    const line = this.#attachment.lines[this.#queues.length]!;
    const queue = new SharedWaitQueue(rule, this.#attachment, line, this, this.#thread);
    this.#queues.push(queue);
    return queue;
  }

  /** @internal */
  inspectState(): object {
    const attachment = this.#attachment;
    return {
      ...this.ownState(),
      holderThreads: attachment.threadsWhere((slot) => attachment.isHeldBy(slot)),
      waitingThreads: attachment.threadsWhere((slot) =>
        attachment.lines.some((line) => line.isWaiting(slot)),
      ),
    };
  }
}
