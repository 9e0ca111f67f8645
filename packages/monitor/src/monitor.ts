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
 * A lock combined with a condition variable. A task enters the monitor by taking the lock, and can
 * then wait until another task reports a change by calling `pulse`.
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
   * Creates a monitor that nobody has entered. `maxWaiters` applies separately to tasks that wait
   * to enter and tasks that wait for a pulse. With one shared limit, the tasks waiting for a pulse
   * could reach that limit and keep out the task that would call `pulse`.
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

  /** The `name` that was passed to the constructor. */
  get name(): string | undefined {
    return this.#lock.name;
  }

  /** How many tasks are waiting, either to enter or for a pulse. */
  get waiterCount(): number {
    return this.#lock.waiterCount + this.#condition.waiterCount;
  }

  /** Whether a task is inside the monitor, which means that it holds the lock. */
  get isEntered(): boolean {
    return this.#lock.isLocked;
  }

  /**
   * Waits to enter the monitor. Release the returned guard to leave. A cancelled wait rejects and
   * holds nothing.
   */
  enter(options?: WaitOptions): Promise<Guard> {
    return this.#lock.lock(options);
  }

  /** Enters the monitor and returns a guard if no task is inside. Otherwise returns `undefined`. */
  tryEnter(): Guard | undefined {
    return this.#lock.tryLock();
  }

  /**
   * Enters the monitor, runs `fn`, and leaves when `fn` settles. A cancelled wait never calls `fn`.
   */
  withLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return this.#lock.withLock(fn, options);
  }

  /**
   * Leaves the monitor, waits for a pulse, and enters again. Only the task that is inside may call
   * this. A cancelled wait does not use up a pulse, and enters the monitor again before it rejects.
   */
  wait(options?: WaitOptions): Promise<void> {
    return this.#condition.wait(options);
  }

  /**
   * Waits until `predicate` returns true. The predicate is called at once and then after each
   * pulse, always inside the monitor. The `timeout` applies to the whole call. A cancelled wait
   * enters the monitor again before it rejects.
   */
  waitUntil(predicate: () => unknown, options?: WaitOptions): Promise<void> {
    return this.#condition.waitUntil(predicate, options);
  }

  /**
   * Wakes one task that is waiting for a pulse. If no task is waiting, this does nothing. You can
   * call it from outside the monitor.
   */
  pulse(): void {
    this.#condition.notify();
  }

  /** Wakes every task that is waiting for a pulse. You can call it from outside the monitor. */
  pulseAll(): void {
    this.#condition.notifyAll();
  }

  /**
   * Rejects every pending wait with `reason`, which is an `AbortError` by default. A task that was
   * waiting for a pulse enters the monitor again before its wait rejects. The task that is inside
   * is not affected, and neither is a task that has already been pulsed.
   * @returns How many waits were rejected.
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
