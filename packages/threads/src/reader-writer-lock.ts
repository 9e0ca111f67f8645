// A ledger of permits: a reader takes one, and a writer takes them all.

import { InvalidStateError, type WaitOptions } from '@asyncex/core';
import { observer, withGuard, type Claim } from '@asyncex/core/internal';
import {
  CrossThreadGuard,
  withGuardSync,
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
   * Trades this guard for a reader's, with no writer getting in between. The new guard is yours to
   * release. An `InvalidStateError` if this one is already released.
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
    // A reader cannot mend the data, so only a writer clears the mark of a dead one.
    take: (count) => this.#ledger.lend(this.memory.slot, count, count === WRITE),
    grant: (count) => {
      const state = { count, wasAbandoned: this.#ledger.wasAbandoned };
      const guard = new CrossThreadGuard(this.#repay, state);
      if (count === READ) return guard;
      return Object.assign(guard, { downgrade: () => this.#downgrade(guard, state) });
    },
    isOpen: () => !this.isWriteLocked,
    isBlockedBySelf: (count) => count > WRITE - this.#ledger.heldBy(this.memory.slot),
    claim,
  });

  readonly #repay = ({ count }: PermitHoldState): void => {
    this.#ledger.repay(this.memory.slot, count);
    this.#waiters.wake();
  };

  /** Makes a lock that nobody holds. */
  constructor(options?: SharedOptions) {
    super('SharedReaderWriterLock', options, { words: ledgerWords, queues: 1 });
  }

  /** This thread's object for the lock that `handle` stands for. */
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

  /** Waits to read. A cancelled wait rejects and holds nothing. */
  readerLock(options?: WaitOptions): Promise<SharedGuard> {
    return this.#waiters.wait(READ, options);
  }

  /** Blocks until it may read. A call that times out throws and holds nothing. */
  readerLockSync(options?: SyncWaitOptions): SharedGuard {
    return this.#waiters.waitSync(READ, options);
  }

  /** Waits to write. A cancelled wait rejects, holds nothing and lets in the readers it held back. */
  writerLock(options?: WaitOptions): Promise<SharedWriterGuard> {
    return this.#waiters.wait(WRITE, options) as Promise<SharedWriterGuard>;
  }

  /** Blocks until it may write. A call that times out throws and holds nothing. */
  writerLockSync(options?: SyncWaitOptions): SharedWriterGuard {
    return this.#waiters.waitSync(WRITE, options) as SharedWriterGuard;
  }

  /** Starts reading if no writer holds the lock, and no waiter is on this thread or overdue. */
  tryReaderLock(): SharedGuard | undefined {
    return this.#waiters.tryWait(READ);
  }

  /** Starts writing if the lock is free and no waiter is overdue. */
  tryWriterLock(): SharedWriterGuard | undefined {
    return this.#waiters.tryWait(WRITE) as SharedWriterGuard | undefined;
  }

  /** Runs `fn` as a reader and releases when it settles. A cancelled wait never calls `fn`. */
  withReaderLock<T>(
    fn: (guard: SharedGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    return withGuard({ lock: () => this.readerLock(options) }, fn);
  }

  /** Blocks, then runs the synchronous `fn` as a reader. A timeout never calls `fn`. */
  withReaderLockSync<T>(fn: (guard: SharedGuard) => T, options?: SyncWaitOptions): T {
    return withGuardSync(() => this.readerLockSync(options), fn);
  }

  /** Runs `fn` as the writer and releases when it settles. A cancelled wait never calls `fn`. */
  withWriterLock<T>(
    fn: (guard: SharedWriterGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    return withGuard({ lock: () => this.writerLock(options) }, fn);
  }

  /** Blocks, then runs the synchronous `fn` as the writer. A timeout never calls `fn`. */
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
    writer.release();
    return reader;
  }
}
