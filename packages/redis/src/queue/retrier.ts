import type { CheckedWaitOptions, Queue } from '@asyncex/core/internal';
import { PendingCall, type CallWork } from '../connection/pending-call.js';
import { REFUSED } from '../connection/tries.js';
import type { FailedSelection } from './failed-selection.js';
import { QueueMember, type Trail } from './member.js';
import type { Answer, QueueTarget } from './target.js';

/**
 * One call to `retryFailed`. The server treats it as a producer, so it waits for room in the same
 * line as producers do.
 */
export class Retrier extends QueueMember implements CallWork {
  readonly operation = 'retryFailed';
  readonly isTry: boolean;
  protected override readonly servesOneCall = true;
  readonly #call: PendingCall<void>;
  readonly #selection: FailedSelection;
  #serial = 0;
  #movedCount = 0;
  #isDone = false;
  /**
   * Whether the server may have stored this call's progress or place in line, which we must delete.
   */
  #mustFinish = false;

  /** `pending` is the set in which the queue's `cancelWaiters` finds its calls. */
  constructor(
    target: QueueTarget,
    pending: Set<Queue>,
    selection: FailedSelection,
    isTry: boolean,
  ) {
    super(target);
    // When a call retries or removes failed items, the Lua script wakes every other waiter whose id
    // has this suffix, because the items that they want may be gone.
    this.id += ':retry';
    this.isTry = isTry;
    this.#call = new PendingCall(target.context, pending, this);
    this.#selection = selection;
  }

  /** Resolves with how many items were moved. A try is refused if the queue is full. */
  async run(options: CheckedWaitOptions): Promise<number> {
    try {
      await this.#call.wait(options);
      await this.flush();
    } catch (error) {
      // A command may be in flight. Wait for it, so that no failed item is moved to the queue after
      // this call has rejected.
      await this.flush();
      if (!this.#isDone) throw error;
    }
    return this.#movedCount;
  }

  start(): void {
    this.ask();
  }

  abandon(): void {
    this.withdrawIfUnsent();
  }

  protected exchange(): Promise<void> {
    if (!this.#call.isPending) return this.#finish();
    return this.#selection.needsLast ? this.#findLast() : this.#movePage();
  }

  protected fail(error: unknown): void {
    this.leaveLine();
    this.#call.reject(error);
  }

  async #findLast(): Promise<void> {
    const { words } = await this.send(`last ${this.id} ${this.target.maxCount}`, []);
    [this.#selection.last] = words;
    this.ask();
  }

  async #movePage(): Promise<void> {
    const { maxCount, lease } = this.target;
    const terms = `${++this.#serial} ${lease} ${+!this.isTry} ${this.#selection.page}`;
    const trail: Trail = {};
    const answer = await this.send(`retry ${this.id} ${maxCount} ${terms}`, [], trail).finally(
      () => (this.#mustFinish ||= trail.sentAt !== undefined),
    );
    // If the replicas do not confirm the move, the same page of failed items is sent again. If a
    // failover has undone the move, the items are back among the failed items, and are moved again.
    if (Number(answer.words[0]) > this.#movedCount) await this.confirm(this.#serial);
    this.#onAnswer(answer);
  }

  #onAnswer({ status, words: [total, usedCount] }: Answer): void {
    this.#movedCount = Math.max(this.#movedCount, Number(total));
    this.#selection.advance(status, Number(usedCount));
    this.#isDone = this.#selection.isDone || status === 'ended';
    if (this.#isDone) this.#call.resolve(() => {});
    else if (status !== 'full') this.ask();
    else if (this.isTry) this.#call.reject(REFUSED);
  }

  /**
   * Deletes the server's record of this call's progress, and the call's place in line. If the
   * command fails, both expire by themselves.
   */
  async #finish(): Promise<void> {
    const mustFinish = this.#mustFinish;
    this.#mustFinish = false;
    if (mustFinish) await this.send(`finish ${this.id} any`, []);
    this.leaveLine();
  }
}
