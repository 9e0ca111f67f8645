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

/** Options of the in-thread primitives. Ignoring one in silence would change what a program does. */
const UNSUPPORTED = ['order', 'policy', 'whenFull', 'onDrop'];

/** Takes a slot, and sees to it that this thread's watcher could clear that slot. */
function openAndReport(attachment: Attachment): void {
  const reporter = currentReporter();
  // Without this report, a thread that is terminated just after `open` would keep its slot for good.
  reporter.report(attachment);
  attachment.open();
  // Until now the watcher saw no slot, so it may have closed or forgotten the primitive meanwhile.
  reporter.report(attachment);
}

/**
 * The members that every primitive on shared memory has. `waiterCount`, `maxWaiters` and
 * `cancelWaiters` concern this thread's async waiters only.
 */
export abstract class SharedPrimitive<Kind extends string = string>
  extends Primitive<Kind>
  implements Disposable
{
  readonly #thread: Thread;
  readonly #attachment: Attachment;
  /** A copy of the attachment's, so that the thread can tell when the program has let go of it. */
  readonly #handle: SharedHandle;
  /** Only to keep alive the box in which the thread finds this object. */
  // eslint-disable-next-line no-unused-private-class-members
  readonly #box: object | undefined;
  /** Whether this object made the primitive, and nobody has read its handle yet. */
  #isPrivate: boolean;
  readonly #queues: Pick<SharedWaitQueue<never, unknown>, 'serve'>[] = [];

  /**
   * Check your own options first: from here on, the thread has a slot.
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
    // It may outlive the object that made it, and the next one must not set the state again.
    if (attached) attached.isNew = false;
    this.#attachment = attached ?? new Attachment(this.waitContext, checked, layout, thread);
    this.#isPrivate = id === undefined;
    if (this.#isPrivate) this.#attachment.open();
    else if (!attached) openAndReport(this.#attachment);
    this.#handle = first?.handle ?? Object.freeze({ ...this.#attachment.handle });
    if (!first) this.#box = thread.attach(this.#attachment, this, this.#handle);
  }

  /**
   * The body of every `from`. A thread has one object per primitive, which `make` makes if need be.
   * A composite opens its part with `isPart`, and later calls `closePart`.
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
   * The options with which a constructor uses the memory of `handle`.
   * @internal
   */
  protected static optionsOf(handle: SharedHandle): SharedOptions {
    return { [HANDLE]: handle, [KIND]: handle.kind, ...handle.options } as SharedOptions;
  }

  /** Plain data that stands for this primitive. Any number of threads can pass it to `from`. */
  get handle(): SharedHandle<Kind> {
    this.onHandleRead();
    return this.#handle as SharedHandle<Kind>;
  }

  /**
   * The handle, for a composite to put inside its own. The composite must pass on `onHandleRead`.
   * @internal
   */
  get partHandle(): SharedHandle {
    return this.#handle;
  }

  /**
   * From now on other threads can open the primitive, so this thread's death could block them.
   * @internal
   */
  onHandleRead(): void {
    if (this.#isPrivate && !this.#attachment.isClosed) currentReporter().report(this.#attachment);
    this.#isPrivate = false;
  }

  /** The id under which other threads `reclaim` this one: Node's `threadId`, or else a random one. */
  get threadId(): number {
    return this.#thread.id;
  }

  /** Calls `reclaim` for `worker` when it exits, however it does. Call it while the worker runs. */
  watch(worker: WatchedWorker): void {
    checkWatchable('watch');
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
    this.#attachment.reclaim(threadId);
    for (const queue of this.#queues) queue.serve();
  }

  /**
   * Gives this thread's room back. Its pending waits reject, and later calls fail, with
   * `InvalidStateError`; `from` opens it anew. Closing while this thread has a guard throws.
   */
  close(): void {
    if (this.#attachment.isClosed) return;
    const { label } = this.waitContext;
    if (this.isInUse()) {
      throw new InvalidStateError(`Release this thread's guards before closing ${label}`);
    }
    // Making the error costs more than all the rest.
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
   * Closes it, unless the program or another composite has opened it too.
   * @internal
   */
  closePart(): void {
    if (--this.#attachment.openerCount === 0) this.close();
  }

  /**
   * The primitive's memory, and this thread's slot in it.
   * @internal
   */
  get memory(): SharedState {
    return this.#attachment;
  }

  /**
   * The attachment's mechanism, which is made if need be. It outlives this object, so must not keep it.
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
   * Whether this thread still needs its slot.
   * @internal
   */
  protected isInUse(): boolean {
    return this.#attachment.isHeldBy(this.#attachment.slot);
  }

  /**
   * Adds one of the queues that the layout asked for.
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
