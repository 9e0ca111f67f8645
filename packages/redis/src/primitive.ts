import { InvalidStateError, type WaitOptions } from '@asyncex/core';
import {
  badArgument,
  checkCount,
  checkOptions,
  checkType,
  checkWaitOptions,
  Primitive,
  throwIfAborted,
  timedOut,
  type Claim as Description,
} from '@asyncex/core/internal';
import { Acquisition } from './acquisition.js';
import { Claim, type Target } from './claim.js';
import { Connection } from './connection.js';
import type { RedisClient } from './driver.js';
import { keysOf } from './keys.js';
import type { Lease } from './lease.js';
import type { Mode } from './script.js';

/** What every Redis primitive's constructor accepts. */
export interface RedisOptions {
  /** For how many ms a hold or a wait outlives its last renewal. At least 50. Default 10,000. */
  lease?: number | undefined;
  /** Sheds load: the most waits that this object may have pending, counted from their first command. */
  maxWaiters?: number | undefined;
}

/** What a method asks the server for. */
export interface Request<G> {
  readonly mode: Mode;
  readonly count: number;
  /** The same, as diagnostics put it. */
  readonly description: Description;
  /** The hold that an `upgrade` builds on. */
  readonly upgraded?: Lease;
  guard(lease: Lease): G;
}

/** How long a wait that may not queue gives the server to answer, in ms. */
const ANSWER_TIMEOUT = 1000;

/** What the three primitives share: they differ only in the requests they make. */
export abstract class RedisPrimitive extends Primitive {
  readonly #target: Target;

  /** @internal */
  constructor(
    className: string,
    kind: string,
    client: RedisClient,
    name: string,
    options: RedisOptions | undefined,
  ) {
    const connection = Connection.of(client);
    checkType('name', name, 'string');
    const given = checkOptions<RedisOptions & { order?: unknown }>(options);
    const { lease = 10_000, maxWaiters = Infinity, order } = given;
    checkCount('lease', lease, 50, 2 ** 31 - 1);
    checkCount('maxWaiters', maxWaiters, 1, Infinity);
    if (order !== undefined) throw badArgument('order', order, 'left out on Redis');
    super(className, { name, maxWaiters });
    this.#target = { connection, keys: keysOf(name), kind, lease, label: this.group.label };
  }

  /** @internal */
  protected state(): object {
    return { lease: this.#target.lease };
  }

  /** @internal */
  protected acquire<G>(request: Request<G>, options: WaitOptions | undefined): Promise<G> {
    try {
      const checked = checkWaitOptions(options);
      throwIfAborted(checked);
      const { signal, timeout } = checked;
      if (timeout > 0 && !signal?.aborted) {
        return this.#ask(request, 'wait', options && checked) as Promise<G>;
      }
      // Even "now or not at all" takes a round trip. A signal can be aborted here only under `tryFirst`.
      const limits = { signal: signal?.aborted ? undefined : signal, timeout: ANSWER_TIMEOUT };
      return this.#ask(request, 'try', limits).then((guard) => {
        if (guard) return guard;
        throw signal?.aborted ? signal.reason : timedOut(this.#target.label, 0);
      });
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** @internal */
  protected tryAcquire<G>(request: Request<G>): Promise<G | undefined> {
    return this.#ask(request, 'try', { timeout: this.#target.lease });
  }

  /** @internal */
  protected misuse(problem: string): InvalidStateError {
    return new InvalidStateError(`A guard of ${this.#target.label} ${problem}`);
  }

  /** The order is the server's business, so here each request waits in a queue of its own. */
  #ask<G>(
    { mode, count, description, upgraded, guard }: Request<G>,
    action: 'wait' | 'try',
    options: WaitOptions | undefined,
  ): Promise<G | undefined> {
    let acquisition: Acquisition | undefined;
    let answer: { lease: Lease | undefined } | undefined;
    const finish = (): void => {
      this.removeQueue(queue);
      if (upgraded) upgraded.onEnd = undefined;
    };
    const queue = this.addQueue<void, G | undefined>({
      canGrant: () => answer !== undefined,
      grant: () => {
        finish();
        return answer!.lease && guard(answer!.lease);
      },
      onWait: (_, waiter) => {
        if (upgraded) {
          upgraded.onEnd = () =>
            queue.cancel(
              waiter,
              upgraded.loss ?? this.misuse('was released while its upgrade was pending'),
            );
        }
        acquisition = new Acquisition(new Claim(this.#target, mode, count), action, upgraded, {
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
        // The queue refuses a grant to a signal that has aborted unheard.
        void answer?.lease?.release();
      },
      isPinned: () => action === 'try',
      claim: () => description,
    });
    const result = queue.wait(undefined, options);
    if (!acquisition) finish();
    return result;
  }
}
