// Three queues, served in this order: a pending upgrade, writers, readers. Under 'fifo' the last two
// are the same queue, so everyone goes in arrival order and nobody starves.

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
  /** `'fifo'` (default) starves no one. Under `'writer-first'`, queued writers pass queued readers. */
  policy?: 'fifo' | 'writer-first' | undefined;
}

type AccessMode = 'read' | 'upgradeable' | 'exclusive' | 'upgrade';

/**
 * A lock that many readers can share, or one writer can hold. A new reader waits behind a queued writer.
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

  // The same rule, copied, because each rule has a queue of its own.
  static readonly #firstWriters = { ...AsyncReaderWriterLock.#readers };
  static readonly #upgrade = { ...AsyncReaderWriterLock.#readers };

  // A free lock has waiters for the moment that it takes to reject an aborted one ahead of them.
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

  /** Makes a lock that nobody holds. */
  constructor(options?: ReaderWriterLockOptions) {
    super('AsyncReaderWriterLock', options);
    const { policy = 'fifo' } = checkOptions(options);
    checkChoice('policy', policy, ['fifo', 'writer-first']);
    this.#writers =
      policy === 'fifo' ? AsyncReaderWriterLock.#readers : AsyncReaderWriterLock.#firstWriters;
  }

  /** How many readers hold the lock, counting an upgradeable one unless it is writing. */
  get readerCount(): number {
    return this.#plainReaders + Number(this.#hasUpgradeable && !this.#hasWriter);
  }

  /** Whether a writer or an upgraded reader holds the lock. */
  get isWriteLocked(): boolean {
    return this.#hasWriter;
  }

  /** Waits to read. A cancelled wait rejects and holds nothing. */
  readerLock(options?: WaitOptions): Promise<Guard> {
    return this.waitBy(AsyncReaderWriterLock.#readers, 'read', options);
  }

  /** Waits to write. A cancelled wait rejects, holds nothing and lets in the readers it held back. */
  writerLock(options?: WaitOptions): Promise<WriterGuard> {
    return this.waitBy(this.#writers, 'exclusive', options) as Promise<WriterGuard>;
  }

  /** Waits to be the one reader that may upgrade. A cancelled wait rejects and holds nothing. */
  upgradeableReaderLock(options?: WaitOptions): Promise<UpgradeableGuard> {
    return this.waitBy(
      AsyncReaderWriterLock.#readers,
      'upgradeable',
      options,
    ) as Promise<UpgradeableGuard>;
  }

  /** Starts reading if no writer holds the lock and nobody waits. */
  tryReaderLock(): Guard | undefined {
    return this.tryBy(AsyncReaderWriterLock.#readers, 'read');
  }

  /** Starts writing if the lock is free. */
  tryWriterLock(): WriterGuard | undefined {
    return this.tryBy(this.#writers, 'exclusive') as WriterGuard | undefined;
  }

  /** Runs `fn` as a reader and releases when it settles. A cancelled wait never calls `fn`. */
  withReaderLock<T>(fn: (guard: Guard) => T | PromiseLike<T>, options?: WaitOptions): Promise<T> {
    return withGuard({ lock: () => this.readerLock(options) }, fn);
  }

  /** Runs `fn` as the writer and releases when it settles. A cancelled wait never calls `fn`. */
  withWriterLock<T>(
    fn: (guard: WriterGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    return withGuard({ lock: () => this.writerLock(options) }, fn);
  }

  /**
   * Waits until no guard is held and nobody waits for one. It takes nothing and holds nobody back,
   * so it may wait for ever on a busy lock. A cancelled wait rejects.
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
    // Reading begins before writing ends, so the release cannot admit a writer.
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
    // While the flag is still set, so that no other reader becomes the upgradeable one meanwhile.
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
