// The lock is a semaphore with a very large number of permits. A reader takes one permit, and a
// writer takes them all.

import { InvalidStateError, type WaitOptions } from '@asyncex/core';
import { observer, type Claim } from '@asyncex/core/internal';
import {
  abandonedError,
  CrossThreadGuard,
  withGuardSync,
  withSharedGuard,
  type PermitHoldState,
  type SharedGuard,
} from './guard.js';
import { Ledger, ledgerWords, WRITER_PERMITS } from './memory/ledger.js';
import type { SharedHandle, SharedOptions } from './runtime/handle.js';
import { SharedPrimitive } from './runtime/primitive.js';
import type { SyncWaitOptions } from './runtime/wait-queue.js';

const READ = 1;
const WRITE = WRITER_PERMITS;

/** The guard of a writer. */
export interface SharedWriterGuard extends SharedGuard {
  /**
   * Releases this guard and returns a reader's guard, without letting another writer in between.
   * You must release the new guard yourself. Throws an `InvalidStateError` if this guard has
   * already been released.
   */
  downgrade(): SharedGuard;
}

const claim = (count: number): Claim => ({ mode: count === WRITE ? 'exclusive' : 'read' });

/**
 * A lock that many readers on any threads can share, or one writer can hold.
 * @example
 * ```ts
 * const { handle } = new SharedReaderWriterLock();
 * // On any thread that was sent the handle:
 * await SharedReaderWriterLock.from(handle).withReaderLock(async () => console.log('Reading'));
 * ```
 */
export class SharedReaderWriterLock extends SharedPrimitive<'SharedReaderWriterLock'> {
  readonly #ledger = this.mechanism(Ledger, WRITE, WRITE);

  readonly #waiters = this.addSharedQueue<number, SharedGuard>({
    // Only a writer clears the flag that says that an earlier writer died, because only a writer
    // can repair the data that the dead writer left.
    take: (count) => this.#ledger.lend(this.memory.slot, count, count === WRITE),
    grant: (count) => {
      const { wasAbandoned } = this.#ledger;
      const state = { count, wasAbandoned, isUnaware: wasAbandoned };
      const guard = new CrossThreadGuard(this.#repay, state);
      if (count === READ) return guard;
      return Object.assign(guard, { downgrade: () => this.#downgrade(guard, state) });
    },
    isOpen: () => !this.isWriteLocked,
    isBlockedBySelf: (count) => count > WRITE - this.#ledger.heldBy(this.memory.slot),
    claim,
  });

  readonly #repay = ({ count, isUnaware }: PermitHoldState): void => {
    this.#ledger.repay(this.memory.slot, count);
    this.#waiters.wake();
    if (isUnaware) throw abandonedError(this.waitContext.label);
  };

  /** Creates a lock that nobody holds. */
  constructor(options?: SharedOptions) {
    super('SharedReaderWriterLock', options, { words: ledgerWords, queues: 1 });
  }

  /**
   * Opens the lock on this thread, from the `handle` that another thread sent. If it is already
   * open here, this returns the same object.
   */
  static from(handle: SharedHandle<'SharedReaderWriterLock'>): SharedReaderWriterLock {
    return SharedReaderWriterLock.open(
      'SharedReaderWriterLock',
      handle,
      (options) => new SharedReaderWriterLock(options),
    );
  }

  /** How many readers hold the lock, on all threads. */
  get readerCount(): number {
    return (WRITE - this.#ledger.free) % WRITE;
  }

  /** Whether a writer holds the lock. */
  get isWriteLocked(): boolean {
    return this.#ledger.free === 0;
  }

  /** Waits for read access and returns its guard. A cancelled wait rejects and holds nothing. */
  readerLock(options?: WaitOptions): Promise<SharedGuard> {
    return this.#waiters.wait(READ, options);
  }

  /** Like `readerLock`, but blocks the thread. A call that times out throws and holds nothing. */
  readerLockSync(options?: SyncWaitOptions): SharedGuard {
    return this.#waiters.waitSync(READ, options);
  }

  /**
   * Waits for write access and returns its guard. A cancelled wait rejects and holds nothing, and
   * the readers that were waiting behind it can then proceed.
   */
  writerLock(options?: WaitOptions): Promise<SharedWriterGuard> {
    return this.#waiters.wait(WRITE, options) as Promise<SharedWriterGuard>;
  }

  /** Like `writerLock`, but blocks the thread. A call that times out throws and holds nothing. */
  writerLockSync(options?: SyncWaitOptions): SharedWriterGuard {
    return this.#waiters.waitSync(WRITE, options) as SharedWriterGuard;
  }

  /**
   * Returns a reader's guard without waiting. Returns `undefined` if a writer holds the lock, if a
   * task on this thread is waiting, or if another thread has been waiting for more than 1 ms.
   */
  tryReaderLock(): SharedGuard | undefined {
    return this.#waiters.tryWait(READ);
  }

  /**
   * Returns a writer's guard if the lock is free, unless another thread has been waiting for it for
   * more than 1 ms. Otherwise returns `undefined`.
   */
  tryWriterLock(): SharedWriterGuard | undefined {
    return this.#waiters.tryWait(WRITE) as SharedWriterGuard | undefined;
  }

  /**
   * Runs `fn` with read access, and releases the lock when `fn` settles. A cancelled wait never
   * calls `fn`.
   */
  withReaderLock<T>(
    fn: (guard: SharedGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    return withSharedGuard({ lock: () => this.readerLock(options) }, fn);
  }

  /**
   * Like `withReaderLock`, but blocks the thread, and `fn` must be synchronous. A call that times
   * out never calls `fn`.
   */
  withReaderLockSync<T>(fn: (guard: SharedGuard) => T, options?: SyncWaitOptions): T {
    return withGuardSync(() => this.readerLockSync(options), fn);
  }

  /**
   * Runs `fn` with write access, and releases the lock when `fn` settles. A cancelled wait never
   * calls `fn`.
   */
  withWriterLock<T>(
    fn: (guard: SharedWriterGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    return withSharedGuard({ lock: () => this.writerLock(options) }, fn);
  }

  /**
   * Like `withWriterLock`, but blocks the thread, and `fn` must be synchronous. A call that times
   * out never calls `fn`.
   */
  withWriterLockSync<T>(fn: (guard: SharedWriterGuard) => T, options?: SyncWaitOptions): T {
    return withGuardSync(() => this.writerLockSync(options), fn);
  }

  /** @internal */
  protected ownState(): object {
    return { readerCount: this.readerCount, isWriteLocked: this.isWriteLocked };
  }

  #downgrade(writer: SharedGuard, state: PermitHoldState): SharedGuard {
    if (!writer.isHeld) {
      throw new InvalidStateError(
        `A released guard of ${this.waitContext.label} cannot be downgraded`,
      );
    }
    const reader = new CrossThreadGuard(this.#repay, { ...state, count: READ });
    observer()?.granted(this.waitContext, { claim }, READ, reader);
    state.count -= READ;
    // The hold goes on, so it is the reader's guard that must learn of a dead writer.
    state.isUnaware = false;
    writer.release();
    return reader;
  }
}
