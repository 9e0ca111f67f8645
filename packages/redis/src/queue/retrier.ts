import { Queue, type CheckedWaitOptions, type Rule } from '@asyncex/core/internal';
import { REFUSED, type Action } from '../connection/tries.js';
import { withCause } from '../errors.js';
import type { FailedSelection } from './failed-selection.js';
import { QueueMember, type Trail } from './member.js';
import type { Answer, QueueTarget } from './target.js';

/**
 * One call to `retryFailed`. The server treats it as a producer, so it waits for room in the same
 * line as producers do.
 */
export class Retrier extends QueueMember {
  /** A local queue that handles the call's signal and timeout. Its only waiter is the caller. */
  readonly waits: Queue<Retrier, void, void>;
  readonly #selection: FailedSelection;
  #mayWait = true;
  #serial = 0;
  #movedCount = 0;
  #isDone = false;
  /**
   * Whether the server may have stored this call's progress or place in line, which we must delete.
   */
  #mustFinish = false;

  static readonly #rule: Rule<Retrier> = {
    canGrant: (retrier) => retrier.#isDone,
    grant: () => {},
    onWait: (retrier) => retrier.ask(),
    onLeave: (retrier) => retrier.command?.isHeld && retrier.command.withdraw(),
    onRefuse: (retrier, _, error) => withCause(error, retrier.timeoutCause),
    isPinned: (retrier) => !retrier.#mayWait,
  };

  constructor(target: QueueTarget, selection: FailedSelection) {
    super(target);
    // When a call retries or removes failed items, the Lua script wakes every other waiter whose id
    // has this suffix, because the items that they want may be gone.
    this.id += ':retry';
    this.waits = new Queue<Retrier, void, void>(this, target.context, Retrier.#rule);
    this.#selection = selection;
  }

  /**
   * Resolves with how many items were moved, or with `undefined` if the queue was full and `action`
   * is 'try', which may not wait.
   */
  async run(action: Action, options: CheckedWaitOptions): Promise<{ count: number } | undefined> {
    this.#mayWait = action === 'wait';
    try {
      await this.waits.add(undefined, options);
      await this.flush();
    } catch (error) {
      // A command may be in flight. Wait for it, so that no failed item is moved to the queue after
      // this call has rejected.
      await this.flush();
      if (error === REFUSED) return undefined;
      if (!this.#isDone) throw error;
    }
    return { count: this.#movedCount };
  }

  protected exchange(): Promise<void> {
    if (!this.waits.head) return this.#finish();
    return this.#selection.needsLast ? this.#findLast() : this.#movePage();
  }

  protected fail(error: unknown): void {
    this.leaveLine();
    this.waits.cancel(this.waits.head!, error);
  }

  async #findLast(): Promise<void> {
    const { words } = await this.send(`last ${this.id} ${this.target.maxCount}`, []);
    [this.#selection.last] = words;
    this.ask();
  }

  async #movePage(): Promise<void> {
    const { maxCount, lease } = this.target;
    const terms = `${++this.#serial} ${lease} ${+this.#mayWait} ${this.#selection.page}`;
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
    if (this.#isDone) this.waits.serve();
    else if (status !== 'full') this.ask();
    else if (!this.#mayWait) this.waits.cancel(this.waits.head!, REFUSED);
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
