// Three queues, served in this order: a pending upgrade, writers, readers. Under 'fifo' the last two
// are the same queue, so everyone goes in arrival order and nobody starves.

import {
  InvalidStateError,
  type Guard,
  type PrimitiveOptions,
  type WaitOptions,
  type WaitQueue,
  type WaitRule,
} from '@asyncex/core';
import {
  checkChoice,
  checkOptions,
  observer,
  Primitive,
  ReleaseOnce,
  withGuard,
} from '@asyncex/core/internal';
import {
  UpgradeableHold,
  WriterHold,
  type GuardActions,
  type UpgradeableGuard,
  type WriterGuard,
} from './guards.js';

/** The options of {@link AsyncReaderWriterLock}. */
export interface ReaderWriterLockOptions extends PrimitiveOptions {
  /** `'fifo'` (default) starves no one. Under `'writer-first'`, queued writers pass queued readers. */
  policy?: 'fifo' | 'writer-first' | undefined;
}

type Mode = 'read' | 'upgradeable' | 'exclusive' | 'upgrade';

/** A lock that many readers can share, or one writer can hold. A new reader waits behind a queued writer. */
export class AsyncReaderWriterLock extends Primitive {
  readonly #readers: WaitQueue<Mode, Guard>;
  readonly #writers: WaitQueue<Mode, Guard>;
  readonly #upgrade: WaitQueue<Mode, Guard>;
  #plainReaders = 0;
  #hasUpgradeable = false;
  #hasWriter = false;

  readonly #rule: WaitRule<Mode, Guard> = {
    canGrant: (mode) => this.#canGrant(mode),
    grant: (mode) => this.#grant(mode),
    onLeave: () => this.#serve(),
    claim: (mode) => ({ mode }),
  };

  readonly #releaseReader = (): void => {
    this.#plainReaders--;
    this.#serve();
  };

  readonly #actions: GuardActions = {
    releaseWriter: () => {
      this.#hasWriter = false;
      this.#serve();
    },
    releaseUpgradeable: () => {
      // While the flag is still set, so that no other reader becomes the upgradeable one meanwhile.
      if (this.#upgrade.waiterCount > 0) {
        this.#upgrade.cancelWaiters(this.#misuse('was released while its upgrade was pending'));
      }
      this.#hasUpgradeable = false;
      this.#serve();
    },
    downgrade: (writer) => {
      if (!writer.isHeld) throw this.#misuse('cannot be downgraded after its release');
      // Reading begins before writing ends, so the release cannot admit a writer.
      const reader = this.#grant('read');
      observer()?.granted(this.group, this.#rule, 'read', reader);
      writer.release();
      return reader;
    },
    upgrade: (reader, options) => {
      if (!reader.isHeld)
        return Promise.reject(this.#misuse('cannot be upgraded after its release'));
      if (this.#hasWriter || this.#upgrade.waiterCount > 0) {
        return Promise.reject(this.#misuse('is already upgraded or upgrading'));
      }
      return this.#upgrade.wait('upgrade', options);
    },
  };

  /** Makes a lock that nobody holds. */
  constructor(options?: ReaderWriterLockOptions) {
    super('AsyncReaderWriterLock', options);
    const { policy = 'fifo' } = checkOptions(options);
    checkChoice('policy', policy, ['fifo', 'writer-first']);
    this.#readers = this.addQueue(this.#rule);
    this.#writers = policy === 'fifo' ? this.#readers : this.addQueue(this.#rule);
    this.#upgrade = this.addQueue(this.#rule);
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
    return this.#readers.wait('read', options);
  }

  /** Waits to write. A cancelled wait rejects, holds nothing and lets in the readers it held back. */
  writerLock(options?: WaitOptions): Promise<WriterGuard> {
    return this.#writers.wait('exclusive', options) as Promise<WriterGuard>;
  }

  /** Waits to be the one reader that may upgrade. A cancelled wait rejects and holds nothing. */
  upgradeableReaderLock(options?: WaitOptions): Promise<UpgradeableGuard> {
    return this.#readers.wait('upgradeable', options) as Promise<UpgradeableGuard>;
  }

  /** Starts reading if no writer holds the lock and nobody waits. */
  tryReaderLock(): Guard | undefined {
    return this.#readers.tryWait('read');
  }

  /** Starts writing if the lock is free. */
  tryWriterLock(): WriterGuard | undefined {
    return this.#writers.tryWait('exclusive') as WriterGuard | undefined;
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

  /** @internal */
  protected state(): object {
    return { readerCount: this.readerCount, isWriteLocked: this.#hasWriter };
  }

  #canGrant(mode: Mode): boolean {
    if (this.#hasWriter) return false;
    if (mode === 'upgrade') return this.#plainReaders === 0;
    if (mode === 'exclusive') return this.readerCount === 0;
    if (mode === 'upgradeable' && this.#hasUpgradeable) return false;
    const writersAhead = this.#writers === this.#readers ? 0 : this.#writers.waiterCount;
    return writersAhead + this.#upgrade.waiterCount === 0;
  }

  #grant(mode: Mode): Guard {
    if (mode === 'read') {
      this.#plainReaders++;
      return new ReleaseOnce(this.#releaseReader, undefined);
    }
    if (mode === 'upgradeable') {
      this.#hasUpgradeable = true;
      return new UpgradeableHold(this.#actions);
    }
    this.#hasWriter = true;
    return mode === 'exclusive'
      ? new WriterHold(this.#actions)
      : new ReleaseOnce(this.#actions.releaseWriter, undefined);
  }

  #serve(): void {
    this.#upgrade.serve();
    this.#writers.serve();
    this.#readers.serve();
  }

  #misuse(problem: string): InvalidStateError {
    return new InvalidStateError(`A guard of ${this.group.label} ${problem}`);
  }
}
