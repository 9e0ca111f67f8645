import type { WaitOptions } from '@asyncex/core';
import { observer } from '@asyncex/core/internal';
import type { RedisClient } from '../drivers/client.js';
import { LeaseGuard, type RedisGuard } from './guard.js';
import type { LockClaim } from './claim.js';
import type { Lease } from '../connection/lease.js';
import type { RedisOptions } from '../options.js';
import { RedisPrimitive, type LockRequest } from './primitive.js';

/** The guard of a writer. */
export interface RedisWriterGuard extends RedisGuard {
  /**
   * Trades this guard for a reader's with the same fence, with no writer getting in between. The new
   * guard is yours to release, inside `withWriterLock` too. Throws if this one is no longer held.
   */
  downgrade(): RedisGuard;
}

/** The guard of the one reader that may become a writer. */
export interface RedisUpgradeableGuard extends RedisGuard {
  /**
   * Waits for the other readers to leave, ahead of queued writers. Releasing the guard that it gives
   * returns to upgradeable reading. A cancelled wait rejects and leaves this guard held.
   */
  upgrade(options?: WaitOptions): Promise<RedisGuard>;
}

const READ: LockRequest<RedisGuard> = {
  mode: 'shared',
  count: 1,
  description: { mode: 'read' },
  guard: (lease) => new LeaseGuard(lease),
};

/**
 * A lock across machines for many readers or one writer. All are served in arrival order.
 * @example
 * ```ts
 * declare const client: RedisClient;
 * const schema = new RedisReaderWriterLock(client, 'schema');
 * await schema.withReaderLock(async () => console.log('No migration is running'));
 * ```
 */
export class RedisReaderWriterLock extends RedisPrimitive<'RedisReaderWriterLock'> {
  readonly #write: LockRequest<RedisWriterGuard> = {
    mode: 'exclusive',
    count: 1,
    description: { mode: 'exclusive' },
    guard: (lease) => this.#writerGuard(lease),
  };

  readonly #upgradeable: LockRequest<RedisUpgradeableGuard> = {
    mode: 'upgradeable',
    count: 1,
    description: { mode: 'upgradeable' },
    guard: (lease) => this.#upgradeableGuard(lease),
  };

  /** Refers to the lock called `name` on `client`'s server. It sends nothing until it is used. */
  constructor(client: RedisClient, name: string, options?: RedisOptions) {
    super('RedisReaderWriterLock', 'rwlock', client, name, options);
  }

  /** Waits to read. A cancelled wait rejects, and gives back a grant that comes too late. */
  readerLock(options?: WaitOptions): Promise<RedisGuard> {
    return this.acquire(READ, options);
  }

  /** Waits to write. A cancelled wait rejects, holds nothing and lets in the readers it held back. */
  writerLock(options?: WaitOptions): Promise<RedisWriterGuard> {
    return this.acquire(this.#write, options);
  }

  /** Waits to be the one reader that may upgrade. A cancelled wait rejects and holds nothing. */
  upgradeableReaderLock(options?: WaitOptions): Promise<RedisUpgradeableGuard> {
    return this.acquire(this.#upgradeable, options);
  }

  /** Starts reading if no writer holds the lock and nobody waits. */
  tryReaderLock(): Promise<RedisGuard | undefined> {
    return this.tryAcquire(READ);
  }

  /** Starts writing if the lock is free. */
  tryWriterLock(): Promise<RedisWriterGuard | undefined> {
    return this.tryAcquire(this.#write);
  }

  /**
   * Runs `fn` as a reader and releases when it settles. Rejects with a `LeaseLostError` if the lease
   * was lost meanwhile. A cancelled wait never calls `fn`.
   */
  withReaderLock<T>(
    fn: (guard: RedisGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    return LeaseGuard.around(() => this.readerLock(options), fn);
  }

  /**
   * Runs `fn` as the writer and releases when it settles. Rejects with a `LeaseLostError` if the lease
   * was lost meanwhile. A cancelled wait never calls `fn`.
   */
  withWriterLock<T>(
    fn: (guard: RedisWriterGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    return LeaseGuard.around(() => this.writerLock(options), fn);
  }

  #writerGuard(lease: Lease<LockClaim>): RedisWriterGuard {
    const writer = new LeaseGuard(lease);
    const downgrade = (): RedisGuard => {
      if (!lease.check()) throw lease.loss ?? this.misuse('cannot be downgraded after its release');
      lease.entry.mode = 'shared';
      const reader = new LeaseGuard(lease.handOver());
      observer()?.granted(this.waitContext, { claim: () => READ.description }, undefined, reader);
      // Its lease has ended, so this sends nothing.
      void writer.release();
      return reader;
    };
    return Object.assign(writer, { downgrade });
  }

  #upgradeableGuard(upgraded: Lease<LockClaim>): RedisUpgradeableGuard {
    let writing: Lease<LockClaim> | undefined;
    const request: LockRequest<RedisGuard> = {
      mode: 'upgrade',
      count: 1,
      description: { mode: 'upgrade' },
      upgraded,
      guard: (lease) => new LeaseGuard((writing = lease)),
    };
    const upgrade = async (options?: WaitOptions): Promise<RedisGuard> => {
      if (!upgraded.check()) {
        throw upgraded.loss ?? this.misuse('cannot be upgraded after its release');
      }
      // Only a pending upgrade listens for the end of the hold.
      if (upgraded.onEnd || writing?.check()) throw this.misuse('is already upgraded or upgrading');
      return this.acquire(request, options);
    };
    return Object.assign(new LeaseGuard(upgraded), { upgrade });
  }
}
