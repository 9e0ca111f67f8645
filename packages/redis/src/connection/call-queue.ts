import type { Waiter } from '@asyncex/core';
import {
  Queue,
  waitersOf,
  type CheckedWaitOptions,
  type Operation,
  type WaitContext,
} from '@asyncex/core/internal';
import { withCause } from '../errors.js';
import { REFUSED } from './tries.js';

/** What a loop does with its calls. The members mean what they mean in the core's `Rule`. */
export interface CallRule<Call, Result> {
  readonly operation?: Operation;
  canGrant(call: Call): boolean;
  grant(call: Call): Result;
  onWait(call: Call, waiter: Waiter): void;
  onLeave(call: Call): void;
  onRefuse?(error: Error): void;
  /** If true, `maxWaiters` and `cancelWaiters` spare every call. They always spare tries. */
  readonly isPinned?: true;
  readonly isCountedApart?: true;
}

/**
 * The calls that share one loop's commands, oldest first. It is a wait queue of the core that also
 * knows which calls are tries, and why a call that times out got no answer.
 */
export class CallQueue<Call extends object & { readonly isTry?: boolean }, Result> {
  readonly queue: Queue<void, Call, Result>;
  /** For each pending try, how many commands had been built before it was made. */
  readonly #tries = new Map<Call, { waiter: Waiter; commandCount: number }>();
  #commandCount = 0;
  #size = 0;

  constructor(
    context: WaitContext,
    loop: { readonly timeoutCause: unknown },
    rule: CallRule<Call, Result>,
  ) {
    this.queue = new Queue<void, Call, Result>(undefined, context, {
      operation: rule.operation,
      canGrant: (_, call) => rule.canGrant(call),
      grant: (_, call) => {
        this.#forget(call);
        return rule.grant(call);
      },
      onWait: (_, call, waiter) => {
        this.#size++;
        if (call.isTry) this.#tries.set(call, { waiter, commandCount: this.#commandCount });
        rule.onWait(call, waiter);
      },
      onLeave: (_, call) => {
        this.#forget(call);
        rule.onLeave(call);
      },
      onRefuse: (_owner, _call, error) => {
        withCause(error, loop.timeoutCause);
        rule.onRefuse?.(error);
      },
      isPinned: (_, { isTry }) => isTry === true || rule.isPinned === true,
      ...(rule.isCountedApart && { isCountedApart: true }),
    });
  }

  get first(): Call | undefined {
    return this.queue.head?.request;
  }

  get size(): number {
    return this.#size;
  }

  get hasTries(): boolean {
    return this.#tries.size > 0;
  }

  /** Whether any call is willing to queue on the server. */
  get hasWaits(): boolean {
    return this.#size > this.#tries.size;
  }

  *[Symbol.iterator](): Generator<Call> {
    for (const { request } of waitersOf(this.queue)) yield request;
  }

  add(call: Call, options: CheckedWaitOptions): Promise<Result> {
    return this.queue.add(call, options);
  }

  /** Call this when building a command. Only the tries made before then are decided by its reply. */
  onCommand(): void {
    this.#commandCount++;
  }

  /** Rejects those of the tries that the last command covered for which `which` returns true. */
  rejectTries(reason: unknown = REFUSED, which: (call: Call) => boolean = () => true): void {
    for (const [call, { waiter, commandCount }] of this.#tries) {
      if (commandCount === this.#commandCount) break;
      if (which(call)) this.queue.cancel(waiter, reason);
    }
  }

  /** Rejects every call, pinned or not. */
  rejectAll(reason: unknown): void {
    while (this.queue.head) this.queue.cancel(this.queue.head, reason);
  }

  #forget(call: Call): void {
    this.#size--;
    if (call.isTry) this.#tries.delete(call);
  }
}
