// The lock has up to three queues, which it serves in this order: a pending upgrade, then writers,
// then readers. With the 'fifo' policy, writers wait in the readers' queue. Everyone then goes in
// arrival order, so nobody starves.

import { InvalidStateError } from '@asyncex/core';
import type { Guard, PrimitiveOptions, WaitOptions } from '@asyncex/core';
import {
  checkChoice,
  checkOptions,
  BasicGuard,
  idleRule,
  Primitive,
  Queue,
  withGuard,
} from '@asyncex/core/internal';
import type { Rule } from '@asyncex/core/internal';
import type { UpgradeableGuard, WriterGuard } from './guards.js';

/** The options of {@link AsyncReaderWriterLock}. */
export interface ReaderWriterLockOptions extends PrimitiveOptions {
  /**
   * With `'fifo'`, the default, readers and writers go in arrival order. With `'writer-first'`,
   * waiting writers go ahead of waiting readers, which can starve the readers.
   */
  policy?: 'fifo' | 'writer-first' | undefined;
}

type AccessMode = 'read' | 'upgradeable' | 'exclusive' | 'upgrade';

/**
 * A lock that many readers can share, or one writer can hold. A new reader waits behind a queued
 * writer.
 * @example
 * ```ts
 * const lock = new AsyncReaderWriterLock();
 * await lock.withReaderLock(async () => console.log('Beside other readers'));
 * await lock.withWriterLock(async () => console.log('Alone'));
 * ```
 */
export class AsyncReaderWriterLock extends Primitive<'AsyncReaderWriterLock'> {
  readonly #writers: Rule<AsyncReaderWriterLock, AccessMode, Guard>;
  #plainReaders = 0;
  #hasUpgradeable = false;
  #hasWriter = false;

  static readonly #readers: Rule<AsyncReaderWriterLock, AccessMode, Guard> = {
    canGrant: (lock, mode) => lock.#canGrant(mode),
    grant: (lock, mode) => lock.#grant(mode),
    onLeave: (lock) => lock.#serve(),
    claim: (_, mode) => ({ mode }),
  };

  // Writers and upgrades are granted by the same logic as readers. But a primitive keeps one queue
  // per rule object, so copying the readers' rule gives each of them a separate queue.
  static readonly #firstWriters = { ...AsyncReaderWriterLock.#readers };
  static readonly #upgrade = { ...AsyncReaderWriterLock.#readers };

  // The lock is idle only if it has no holders and no waiters. Having no holders is not enough:
  // while an aborted waiter is being rejected, the lock can be free with others still queued.
  static readonly #idle = idleRule<AsyncReaderWriterLock>(
    (lock) =>
      lock.#canGrant('exclusive') &&
      !lock.isAwaitedBy(lock.#writers) &&
      !lock.isAwaitedBy(AsyncReaderWriterLock.#readers),
  );

  static readonly #release = (lock: AsyncReaderWriterLock, mode: AccessMode): void => {
    if (mode === 'read') lock.#plainReaders--;
    else if (mode === 'upgradeable') lock.#endUpgradeable();
    else lock.#hasWriter = false;
    lock.#serve();
  };

  /** Creates a lock that nobody holds. */
  constructor(options?: ReaderWriterLockOptions) {
    super('AsyncReaderWriterLock', options);
    const { policy = 'fifo' } = checkOptions(options);
    checkChoice('policy', policy, ['fifo', 'writer-first']);
    this.#writers =
      policy === 'fifo' ? AsyncReaderWriterLock.#readers : AsyncReaderWriterLock.#firstWriters;
  }

  /** How many readers hold the lock. An upgradeable reader counts, except while it is upgraded. */
  get readerCount(): number {
    return this.#plainReaders + Number(this.#hasUpgradeable && !this.#hasWriter);
  }

  /** Whether a writer or an upgraded reader holds the lock. */
  get isWriteLocked(): boolean {
    return this.#hasWriter;
  }

  /** Waits for read access and returns its guard. A cancelled wait rejects and holds nothing. */
  readerLock(options?: WaitOptions): Promise<Guard> {
    return this.waitBy(AsyncReaderWriterLock.#readers, 'read', options);
  }

  /**
   * Waits for write access and returns its guard. A cancelled wait rejects and holds nothing, and
   * the readers that were waiting behind it can then proceed.
   */
  writerLock(options?: WaitOptions): Promise<WriterGuard> {
    return this.waitBy(this.#writers, 'exclusive', options) as Promise<WriterGuard>;
  }

  /**
   * Waits for read access that can later be upgraded to write access. Only one reader at a time can
   * be upgradeable. A cancelled wait rejects and holds nothing.
   */
  upgradeableReaderLock(options?: WaitOptions): Promise<UpgradeableGuard> {
    return this.waitBy(
      AsyncReaderWriterLock.#readers,
      'upgradeable',
      options,
    ) as Promise<UpgradeableGuard>;
  }

  /**
   * Returns a reader's guard if no writer holds the lock and no task is waiting. Otherwise returns
   * `undefined`.
   */
  tryReaderLock(): Guard | undefined {
    return this.tryBy(AsyncReaderWriterLock.#readers, 'read');
  }

  /** Returns a writer's guard if the lock is free. Otherwise returns `undefined`. */
  tryWriterLock(): WriterGuard | undefined {
    return this.tryBy(this.#writers, 'exclusive') as WriterGuard | undefined;
  }

  /**
   * Runs `fn` with read access, and releases the lock when `fn` settles. A cancelled wait never
   * calls `fn`.
   */
  withReaderLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return withGuard({ lock: () => this.readerLock(options) }, fn);
  }

  /**
   * Runs `fn` with write access, and releases the lock when `fn` settles. A cancelled wait never
   * calls `fn`.
   */
  withWriterLock<T>(
    fn: (guard: WriterGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    return withGuard({ lock: () => this.writerLock(options) }, fn);
  }

  /**
   * Waits until every guard has been released and no task is waiting for the lock. This call does
   * not take the lock or delay other tasks, so it may wait for ever if the lock stays busy. A
   * cancelled wait rejects.
   */
  waitUntilIdle(options?: WaitOptions): Promise<void> {
    return this.waitBy(AsyncReaderWriterLock.#idle, undefined, options);
  }

  /** @internal */
  inspectState(): object {
    return { readerCount: this.readerCount, isWriteLocked: this.#hasWriter };
  }

  #canGrant(mode: AccessMode): boolean {
    if (this.#hasWriter) return false;
    if (mode === 'upgrade') return this.#plainReaders === 0;
    if (mode === 'exclusive') return this.readerCount === 0;
    if (mode === 'upgradeable' && this.#hasUpgradeable) return false;
    if (this.isAwaitedBy(AsyncReaderWriterLock.#upgrade)) return false;
    return !this.isAwaitedBy(AsyncReaderWriterLock.#firstWriters);
  }

  #grant(mode: AccessMode): Guard {
    if (mode === 'read') this.#plainReaders++;
    else if (mode === 'upgradeable') this.#hasUpgradeable = true;
    else this.#hasWriter = true;
    const guard: Guard & Partial<WriterGuard & UpgradeableGuard> = new BasicGuard(
      AsyncReaderWriterLock.#release,
      this,
      mode,
    );
    if (mode === 'exclusive') guard.downgrade = () => this.#downgrade(guard);
    if (mode === 'upgradeable') guard.upgrade = (options) => this.#waitToUpgrade(guard, options);
    return guard;
  }

  #downgrade(writer: Guard): Guard {
    if (!writer.isHeld) throw this.#misuse('cannot be downgraded after its release');
    // Take read access before releasing write access, so that no waiting writer can get in between.
    const reader = this.grantBy(AsyncReaderWriterLock.#readers, 'read');
    writer.release();
    return reader;
  }

  #waitToUpgrade(reader: Guard, options: WaitOptions | undefined): Promise<Guard> {
    if (!reader.isHeld) return Promise.reject(this.#misuse('cannot be upgraded after its release'));
    if (this.#hasWriter || this.isAwaitedBy(AsyncReaderWriterLock.#upgrade)) {
      return Promise.reject(this.#misuse('is already upgraded or upgrading'));
    }
    return this.waitBy(AsyncReaderWriterLock.#upgrade, 'upgrade', options);
  }

  #endUpgradeable(): void {
    // Cancel the pending upgrade before clearing `#hasUpgradeable`. Cancelling lets other waiters
    // proceed, and none of them may become the upgradeable reader while the old upgrade is queued.
    if (this.isAwaitedBy(AsyncReaderWriterLock.#upgrade)) {
      const misuse = this.#misuse('was released while its upgrade was pending');
      Queue.cancelAll([this.queueBy(AsyncReaderWriterLock.#upgrade)], misuse);
    }
    this.#hasUpgradeable = false;
  }

  #serve(): void {
    if (this.waiterCount === 0) return;
    this.serveBy(AsyncReaderWriterLock.#upgrade);
    this.serveBy(AsyncReaderWriterLock.#firstWriters);
    this.serveBy(AsyncReaderWriterLock.#readers);
    this.serveBy(AsyncReaderWriterLock.#idle);
  }

  #misuse(problem: string): InvalidStateError {
    return new InvalidStateError(`A guard of ${this.waitContext.label} ${problem}`);
  }
}
