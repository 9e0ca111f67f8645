import { AsyncConditionVariable } from '@asyncex/condition-variable';
import type { Guard, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  cancelled,
  checkOptions,
  describe,
  INSPECT,
  KIND,
  tagOf,
  type InspectArguments,
} from '@asyncex/core/internal';
import { AsyncLock } from '@asyncex/lock';

/**
 * A lock and one condition of it.
 * @example
 * ```ts
 * const monitor = new AsyncMonitor();
 * const jobs: string[] = [];
 * setTimeout(() => jobs.push('resize') && monitor.pulse());
 * await monitor.withLock(() => monitor.waitUntil(() => jobs.length > 0));
 * ```
 */
export class AsyncMonitor {
  readonly #lock: AsyncLock;
  readonly #condition: AsyncConditionVariable;

  /**
   * Makes a monitor that nobody has entered. `maxWaiters` limits the waits to enter and the waits
   * for a pulse separately, so that the second kind cannot shut out the task that would pulse.
   */
  constructor(options?: PrimitiveOptions) {
    const { name, maxWaiters, timeout, order } = checkOptions(options);
    const partOptions = { name, maxWaiters, timeout, order, [KIND]: 'AsyncMonitor' };
    this.#lock = new AsyncLock(partOptions);
    this.#condition = new AsyncConditionVariable(this.#lock, partOptions);
  }

  /** The class's name. */
  get [Symbol.toStringTag](): 'AsyncMonitor' {
    return tagOf(this, 'AsyncMonitor');
  }

  /** The `name` option. */
  get name(): string | undefined {
    return this.#lock.name;
  }

  /** How many waits are pending, to enter or for a pulse. */
  get waiterCount(): number {
    return this.#lock.waiterCount + this.#condition.waiterCount;
  }

  /** Whether anyone is inside. */
  get isEntered(): boolean {
    return this.#lock.isLocked;
  }

  /** Waits to enter. A cancelled wait rejects and holds nothing. */
  enter(options?: WaitOptions): Promise<Guard> {
    return this.#lock.lock(options);
  }

  /** Enters if nobody is inside. */
  tryEnter(): Guard | undefined {
    return this.#lock.tryLock();
  }

  /** Runs `fn` inside the monitor and leaves when it settles. A cancelled wait never calls `fn`. */
  withLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return this.#lock.withLock(fn, options);
  }

  /**
   * Leaves, waits for a pulse and enters again. Only the task inside may call it.
   * A cancelled wait takes no pulse, and rejects once it is inside again.
   */
  wait(options?: WaitOptions): Promise<void> {
    return this.#condition.wait(options);
  }

  /**
   * Waits until `predicate` is true, checking it now and after each pulse, inside the monitor.
   * `timeout` spans the whole call. A cancelled wait rejects once it is inside again.
   */
  waitUntil(predicate: () => unknown, options?: WaitOptions): Promise<void> {
    return this.#condition.waitUntil(predicate, options);
  }

  /** Wakes one waiter. With none, the pulse is lost. The caller need not be inside. */
  pulse(): void {
    this.#condition.notify();
  }

  /** Wakes every current waiter. The caller need not be inside. */
  pulseAll(): void {
    this.#condition.notifyAll();
  }

  /**
   * Rejects every waiter with `reason`, by default an `AbortError`. One that waits for a pulse is
   * inside again before it rejects; one already pulsed is left alone, as is the task inside.
   * @returns How many waiters it rejected.
   */
  cancelWaiters(reason?: unknown): number {
    reason ??= cancelled(this.#lock.waitContext.label);
    return this.#lock.cancelWaiters(reason) + this.#condition.cancelWaiters(reason);
  }

  /** @internal */
  [INSPECT](...args: InspectArguments): string {
    return describe('AsyncMonitor', this, { isEntered: this.isEntered }, args);
  }
}
