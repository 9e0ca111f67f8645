import {
  observer,
  Queue,
  type CheckedWaitOptions,
  type Claim,
  type Operation,
  type Rule,
  type WaitContext,
} from '@asyncex/core/internal';
import { withCause } from '../errors.js';

/** Where a primitive keeps the queues of its pending calls, for `cancelWaiters` to find. */
export interface PendingQueues {
  add(queue: Queue): void;
  delete(queue: Queue): void;
}

/** The loop that works for one call alone. */
export interface CallWork {
  readonly isTry: boolean;
  /** What the call will hold, for diagnostics. */
  readonly description?: Claim;
  readonly operation?: Operation;
  readonly timeoutCause: unknown;
  /** Called once the call has been admitted, which `maxWaiters` can prevent. */
  start(): void;
  /** Called with the error of a call that times out, or that `maxWaiters` refuses. */
  onRefuse?(error: Error): void;
  /** Called when the call is rejected, for whatever reason. */
  abandon(): void;
}

/**
 * A call that waits for its own answer from the server, and not in line with other calls. It is the
 * only waiter in a wait queue of the core, which supplies the signal, the timeout, `maxWaiters`,
 * `cancelWaiters` and diagnostics.
 */
export class PendingCall<Result> {
  readonly #queue: Queue<PendingCall<unknown>, void, unknown>;
  readonly #pending: PendingQueues;
  readonly #work: CallWork;
  #makeResult: (() => Result) | undefined;

  static readonly #rule: Rule<PendingCall<unknown>, void, unknown> = {
    canGrant: (call) => call.#makeResult !== undefined,
    grant(call) {
      call.#pending.delete(call.#queue);
      return call.#makeResult!();
    },
    onWait(call) {
      call.#pending.add(call.#queue);
      call.#work.start();
    },
    onLeave(call) {
      call.#pending.delete(call.#queue);
      call.#work.abandon();
    },
    onRefuse(call, _, error) {
      withCause(error, call.#work.timeoutCause);
      call.#work.onRefuse?.(error);
    },
    isPinned: (call) => call.#work.isTry,
    claim: (call) => call.#work.description,
  };

  /** While the call is pending, its queue is in `pending`, where `cancelWaiters` finds it. */
  constructor(context: WaitContext, pending: PendingQueues, work: CallWork) {
    const { operation } = work;
    const rule = operation ? { ...PendingCall.#rule, operation } : PendingCall.#rule;
    this.#queue = new Queue<PendingCall<unknown>, void, unknown>(this, context, rule);
    this.#pending = pending;
    this.#work = work;
  }

  get isPending(): boolean {
    return this.#queue.head !== undefined;
  }

  /** Starts the work, and waits for `resolve` or `reject`. Throws if the call is not admitted. */
  wait(options: CheckedWaitOptions): Promise<Result> {
    return this.#queue.add(undefined, options) as Promise<Result>;
  }

  /**
   * Resolves the call with what `makeResult` returns. If the call has been cancelled, even by an
   * abort whose listener has yet to run, `makeResult` is not called.
   */
  resolve(makeResult: () => Result): void {
    this.#makeResult = makeResult;
    this.#queue.serve();
  }

  /** Like `reject`, for a call that would be one waiter too many. */
  shed(error: Error): void {
    const { context, head } = this.#queue;
    if (head) observer()?.shed(context, {}, undefined, head);
    this.reject(error);
  }

  /** Rejects the call, if it is still pending. */
  reject(reason: unknown): void {
    this.#queue.cancel(this.#queue.head!, reason);
  }
}
