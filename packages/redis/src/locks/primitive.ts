import { InvalidStateError, type WaitOptions } from '@asyncex/core';
import {
  checkWaitOptions,
  Primitive,
  Queue,
  type CheckedWaitOptions,
  type Claim as Description,
} from '@asyncex/core/internal';
import { Acquisition } from './acquisition.js';
import { type LockClaim, lockRoute, type ClaimMode, type LockTarget } from './claim.js';
import type { RedisClient } from '../drivers/client.js';
import { withCause } from '../errors.js';
import type { Lease } from '../connection/lease.js';
import { Link } from '../connection/link.js';
import { checkRedisOptions, type RedisOptions } from '../options.js';
import { waitOrTry, type Action } from '../connection/tries.js';

/** The access that a locking method asks the server for, and how to build the guard for it. */
export interface LockRequest<G> {
  readonly mode: ClaimMode;
  readonly count: number;
  /** The same request, in the form that diagnostics use. */
  readonly description: Description;
  /** For an `upgrade`, the lease of the upgradeable reader that wants to become a writer. */
  readonly upgraded?: Lease<LockClaim>;
  guard(lease: Lease<LockClaim>): G;
}

/**
 * The base class of the Redis lock, semaphore and reader-writer lock. They differ only in the
 * requests that they make.
 */
export abstract class RedisPrimitive<Kind extends string> extends Primitive<Kind> {
  readonly #target: LockTarget;
  readonly #queues = new Set<Queue>();

  /** @internal */
  constructor(
    className: Kind,
    kind: string,
    client: RedisClient,
    name: string,
    options: RedisOptions | undefined,
    isResizable: boolean = false,
  ) {
    const link = Link.of(client);
    const { lease, maxWaiters, replicas, timeout } = checkRedisOptions(name, options);
    super(className, { name, maxWaiters, timeout });
    this.#target = {
      link,
      route: lockRoute(name),
      kind,
      isResizable,
      lease,
      replicas,
      label: this.waitContext.label,
    };
  }

  /**
   * Counts the holders and waiters in all processes, without changing anything. Rejects with a
   * `TimeoutError` if the server does not answer within the time set by the `lease` option.
   */
  async status(): Promise<{ holderCount: number; waiterCount: number }> {
    const target = { ...this.#target, label: `the status of ${this.#target.label}` };
    // A command fails unsent if the user has turned off the client's offline queue in order to get
    // errors at once.
    const { words } = await target.link.request(target, 'status', {
      mayRetry: (_, { sentAt }) => sentAt !== undefined,
    });
    const [holders, waiters] = words;
    return { holderCount: Number(holders), waiterCount: Number(waiters) };
  }

  /** @internal */
  inspectState(): object {
    return { lease: this.#target.lease };
  }

  /** @internal */
  protected acquire<G>(request: LockRequest<G>, options: WaitOptions | undefined): Promise<G> {
    try {
      return waitOrTry(this.#target.label, this.checkedOptions(options), (action, limits) =>
        this.#ask(request, action, limits),
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** @internal */
  protected tryAcquire<G>(request: LockRequest<G>): Promise<G | undefined> {
    return this.#ask(request, 'try', checkWaitOptions({ timeout: this.#target.lease }));
  }

  /** @internal */
  protected override allQueues(): Queue[] {
    return [...this.#queues];
  }

  /** @internal */
  protected misuse(problem: string): InvalidStateError {
    return new InvalidStateError(`A guard of ${this.#target.label} ${problem}`);
  }

  /**
   * Sends one request to the server. The server decides the order of the waiters, so each request
   * waits alone in a local `Queue`. That queue is there only to handle the signal, the timeout,
   * `maxWaiters` and `cancelWaiters`.
   */
  #ask<G>(
    { mode, count, description, upgraded, guard }: LockRequest<G>,
    action: Action,
    options: CheckedWaitOptions,
  ): Promise<G | undefined> {
    let acquisition: Acquisition | undefined;
    let answer: { lease: Lease<LockClaim> | undefined } | undefined;
    const finish = (): void => {
      this.#queues.delete(queue);
      if (upgraded) upgraded.onEnd = undefined;
    };
    const queue: Queue<void, void, G | undefined> = new Queue(undefined, this.waitContext, {
      canGrant: () => answer !== undefined,
      grant: () => {
        finish();
        return answer!.lease && guard(answer!.lease);
      },
      onWait: (_owner, _request, waiter) => {
        this.#queues.add(queue);
        if (upgraded) {
          upgraded.onEnd = () =>
            queue.cancel(
              waiter,
              upgraded.loss ?? this.misuse('was released while its upgrade was pending'),
            );
        }
        acquisition = new Acquisition(this.#target, mode, count, action, upgraded, {
          onAnswer: (lease) => {
            answer = { lease };
            queue.serve();
          },
          onError: (error) => queue.cancel(waiter, error),
        });
      },
      onLeave: () => {
        finish();
        acquisition!.abandon();
        // The server may have granted the lock just as the signal aborted. The wait is rejected all
        // the same, so release the lock.
        void answer?.lease?.release();
      },
      onRefuse: (_owner, _request, error) => withCause(error, acquisition?.timeoutCause),
      isPinned: () => action === 'try',
      claim: () => description,
    });
    return queue.add(undefined, options);
  }
}
