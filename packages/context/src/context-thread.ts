import { isAbsolute } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { TransferListItem } from 'node:worker_threads';
import { InvalidStateError, WaitQueue } from '@asyncex/core';
import {
  ASYNC_DISPOSE,
  badArgument,
  checkOptions,
  checkType,
  checkWaitOptions,
  describe,
  DISPOSE,
  INSPECT,
  abortReason,
  KIND,
  Deadline,
  tagOf,
  throwIfAborted,
  timedOut,
  type CheckedWaitOptions,
  type InspectArguments,
} from '@asyncex/core/internal';
import { Connection } from './connection.js';
import type { ContextOptions } from './context.js';
import { uncloneable } from './thrown.js';

/** The options of {@link AsyncContextThread}. */
export interface ContextThreadOptions {
  /** A name for the thread, which appears in errors and `util.inspect`. */
  name?: string | undefined;
  /** The thread's memory limits, in the same form as the `resourceLimits` of a `Worker`. */
  resourceLimits?:
    | {
        maxOldGenerationSizeMb?: number;
        maxYoungGenerationSizeMb?: number;
        codeRangeSizeMb?: number;
        stackSizeMb?: number;
      }
    | undefined;
}

/** The options of `run` and `runSync`. */
interface CallOptions extends ContextOptions {
  /**
   * Objects to move to the thread instead of copying, such as an `ArrayBuffer`. This works like the
   * transfer list of `postMessage`. If the job never starts, each port, stream, socket and
   * `FileHandle` in this list is closed.
   */
  transfer?: readonly object[] | undefined;
}

/** A job is any function that the thread's module exports. */
type Job = (...args: never[]) => unknown;
/** The names of the functions among `Jobs`. */
type JobName<Jobs> = { [Name in keyof Jobs]: Jobs[Name] extends Job ? Name : never }[keyof Jobs] &
  string;
/** The value that a call of `Fn` resolves with. */
type ResultOf<Fn> = Fn extends (...args: never[]) => infer Result ? Awaited<Result> : never;
/**
 * The parameters that follow a job's name. `args` may be left out if the job needs no arguments.
 */
type CallOf<Fn, Options> = Fn extends (...args: infer Args) => unknown
  ? [] extends Args
    ? [args?: Args, options?: Options]
    : [args: Args, options?: Options]
  : never;

/** A call whose caller is waiting. */
interface PendingJob {
  resolve(value: unknown): void;
  reject(reason: unknown): void;
  deadline?: Deadline;
}

function toModuleUrl(module: URL | string): string {
  if (module instanceof URL) return module.href;
  if (typeof module === 'string' && isAbsolute(module)) return pathToFileURL(module).href;
  if (typeof module === 'string' && URL.canParse(module)) return module;
  throw badArgument('module', module, 'a URL or an absolute path');
}

/**
 * Runs the functions that one module exports, called jobs, on a worker thread. Async code calls a
 * job with `run`, and synchronous code with `runSync`. For typed calls, pass the module's type as
 * `Jobs`: `typeof import('./jobs.js')`.
 * @example
 * ```ts
 * declare const path: string;
 * const thread = new AsyncContextThread(new URL('./jobs.js', import.meta.url));
 * const config = thread.runSync('loadConfig', [path], { timeout: 5000 });
 * await thread.join();
 * ```
 */
export class AsyncContextThread<Jobs = Record<string, (...args: unknown[]) => unknown>>
  implements Disposable, AsyncDisposable
{
  readonly #connection: Connection;
  readonly #calls = new Map<number, PendingJob>();
  /**
   * The callers that are waiting for the thread to end. Each caller passes a boolean: true means
   * that its wait should reject if the thread failed and no call has reported that failure yet.
   */
  readonly #joiners: WaitQueue<boolean>;
  #lastId = 0;
  #status: 'running' | 'joining' | 'terminating' | 'ended' = 'running';
  #failure: { error: unknown; isReported: boolean } | undefined;

  /**
   * Starts the thread and loads `module` on it. If the module fails to load, calls of `run` and
   * `runSync` fail with the loading error.
   */
  constructor(module: URL | string, options?: ContextThreadOptions) {
    const moduleUrl = toModuleUrl(module);
    const { name, resourceLimits } = checkOptions(options);
    if (resourceLimits !== undefined && Object(resourceLimits) !== resourceLimits) {
      throw badArgument('resourceLimits', resourceLimits, 'an object');
    }
    this.#joiners = new WaitQueue(
      {
        canGrant: () => this.#status === 'ended',
        grant: (isReporting) => {
          if (isReporting && this.#failure && !this.#failure.isReported) throw this.#failure.error;
        },
        onWait: () => this.#updateKeepAlive(),
        onLeave: () => this.#updateKeepAlive(),
      },
      { name, [KIND]: 'AsyncContextThread' } as object,
    );
    this.#connection = new Connection(moduleUrl, resourceLimits, {
      onValue: (id, value) => this.#take(id)?.resolve(value),
      onError: (id, error) => this.#take(id)?.reject(error),
      onFailure: (error) => this.#fail(error),
      onExit: (code) => this.#end(code),
    });
  }

  /** The class's name. */
  get [Symbol.toStringTag](): 'AsyncContextThread' {
    return tagOf(this, 'AsyncContextThread');
  }

  /** The `name` that was passed to the constructor. */
  get name(): string | undefined {
    return this.#joiners.name;
  }

  /**
   * Calls the exported function `name` on the thread, in a new `AsyncContext`, and resolves with
   * its result.
   *
   * Cancelling rejects at once. If the job has not started, it never will. If it has started, its
   * context's signal aborts and its result is discarded.
   */
  run<Name extends JobName<Jobs>>(
    name: Name,
    ...call: CallOf<Jobs[Name], CallOptions>
  ): Promise<ResultOf<Jobs[Name]>>;
  run(name: string, args?: unknown[], options?: CallOptions): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const checked = checkWaitOptions(options);
      const { signal, timeout } = checked;
      const id = this.#send('run', name, args, checked, checkOptions(options).transfer);
      const call: PendingJob = { resolve, reject };
      this.#calls.set(id, call);
      this.#updateKeepAlive();
      if (!signal && timeout === Infinity) return;
      const deadline = (call.deadline = new Deadline());
      call.reject = (reason) => deadline.reject(reason, resolve, reject);
      deadline.start(this.#labelOf(name), signal, timeout, (reason) => this.#abort(id, reason));
    });
  }

  /**
   * Like `run`, but blocks the calling thread until the job has finished, and then returns its
   * result or throws its error. If the `timeout` passes, this throws a `TimeoutError` and cancels
   * the job as `run` does.
   */
  runSync<Name extends JobName<Jobs>>(
    name: Name,
    ...call: CallOf<Jobs[Name], Omit<CallOptions, 'signal'>>
  ): ResultOf<Jobs[Name]>;
  runSync(name: string, args?: unknown[], options?: CallOptions): unknown {
    const checked = checkWaitOptions(options);
    const id = this.#send('runSync', name, args, checked, checkOptions(options).transfer);
    let outcome: { value: unknown } | { error: unknown } | undefined;
    this.#calls.set(id, {
      resolve: (value) => (outcome = { value }),
      reject: (error) => (outcome = { error }),
    });
    try {
      const isDone = this.#connection.blockUntil(() => outcome !== undefined, checked.timeout);
      if (!isDone) throw timedOut(this.#labelOf(name), checked.timeout);
    } catch (error) {
      this.#abort(id, error);
    }
    if ('error' in outcome!) throw outcome.error;
    return outcome!.value;
  }

  /**
   * Refuses new calls, and waits until the thread has finished all its work, including its timers.
   * Rejects if the thread failed and no call has reported that failure yet. Cancelling ends this
   * wait but does not stop the thread.
   */
  async join(options?: ContextOptions): Promise<void> {
    const checked = checkWaitOptions(options);
    throwIfAborted(checked.signal, checked.tryFirst);
    if (this.#status === 'running') {
      this.#status = 'joining';
      this.#connection.join();
    }
    await this.#joiners.wait(true, checked);
  }

  /**
   * Stops the thread immediately, whatever it is doing. Pending and later calls fail with an
   * `InvalidStateError`. Resolves once the thread has stopped. This wait cannot be cancelled.
   */
  async terminate(): Promise<void> {
    if (this.#status === 'running' || this.#status === 'joining') {
      this.#status = 'terminating';
      const error = new InvalidStateError(`${this.#label} was terminated`);
      this.#failure ??= { error, isReported: true };
      this.#connection.terminate();
      // Cancel the newest call first. If we began with the oldest, the worker could skip that call
      // and start the next one before we had cancelled it.
      for (const id of [...this.#calls.keys()].reverse()) this.#connection.withdraw(id);
      this.#fail(error);
    }
    await this.#joiners.wait(false);
  }

  /**
   * Calls `join` without waiting for it. If the thread has failed and no call has reported that
   * failure, this causes an unhandled rejection.
   */
  [DISPOSE](): void {
    if (this.#status === 'running') void this.join();
  }

  /** The same as `join`. */
  [ASYNC_DISPOSE](): Promise<void> {
    return this.join();
  }

  /** @internal */
  [INSPECT](...args: InspectArguments): string {
    const waiters = { name: this.name, waiterCount: this.#calls.size };
    return describe('AsyncContextThread', waiters, { status: this.#status }, args);
  }

  get #label(): string {
    return this.#joiners.waitContext.label;
  }

  #send(
    kind: 'run' | 'runSync',
    name: string,
    args: unknown[] = [],
    { signal, timeout }: CheckedWaitOptions,
    transfer: readonly object[] | undefined,
  ): number {
    checkType('name', name, 'string');
    if (!Array.isArray(args)) throw badArgument('args', args, 'an array');
    if (transfer !== undefined && !Array.isArray(transfer))
      throw badArgument('transfer', transfer, 'an array');
    throwIfAborted(signal);
    if (this.#failure) {
      this.#failure.isReported = true;
      throw this.#failure.error;
    }
    if (this.#status !== 'running') {
      throw new InvalidStateError(`${this.#label} takes no calls once it is joined`);
    }
    if (timeout === 0) throw timedOut(this.#labelOf(name), 0);
    const id = ++this.#lastId;
    try {
      this.#connection.call([kind, id, name, args], transfer as TransferListItem[] | undefined);
      return id;
    } catch (error) {
      throw uncloneable(`An argument of ${name}`, error);
    }
  }

  /** What a `TimeoutError` calls the job `name`. */
  #labelOf(name: string): string {
    return `${name} on ${this.#label}`;
  }

  /**
   * Removes a pending call and returns it, so that it can be resolved or rejected. Ids are never
   * reused, so a reply that arrives after its call was cancelled finds nothing here.
   */
  #take(id: number): PendingJob | undefined {
    const call = this.#calls.get(id);
    this.#calls.delete(id);
    call?.deadline?.stop();
    this.#updateKeepAlive();
    // The call's signal may have aborted without our abort listener having run yet. That happens if
    // an earlier listener on the same signal calls `runSync`, which handles replies to other calls
    // while it blocks.
    const signal = call?.deadline?.signal;
    if (!signal?.aborted) return call;
    call!.reject(abortReason(signal));
    return undefined;
  }

  #abort(id: number, reason: unknown): void {
    this.#connection.abort(id, reason);
    this.#take(id)?.reject(reason);
  }

  #fail(error: unknown): void {
    const failure = (this.#failure ??= { error, isReported: false });
    for (const id of this.#calls.keys()) {
      failure.isReported = true;
      this.#take(id)?.reject(failure.error);
    }
  }

  #end(code: number): void {
    if (this.#status === 'ended') return;
    if (this.#status === 'running' || code !== 0 || this.#calls.size > 0) {
      this.#fail(new InvalidStateError(`${this.#label} exited with code ${code}`));
    }
    this.#status = 'ended';
    this.#joiners.serve();
  }

  #updateKeepAlive(): void {
    this.#connection.keepAlive(this.#calls.size + this.#joiners.waiterCount > 0);
  }
}
