import type { WaitOptions } from '@asyncex/core';
import { observer } from '@asyncex/core/internal';
import type { LockRequest } from './acquisition.js';
import type { RedisClient } from '../drivers/client.js';
import { LeaseGuard, misuse, type RedisGuard } from './guard.js';
import type { LockClaim } from './claim.js';
import type { Lease } from '../connection/lease.js';
import type { RedisOptions } from '../options.js';
import { RedisPrimitive } from './primitive.js';

/** The guard of a writer. */
export interface RedisWriterGuard extends RedisGuard {
  /**
   * Releases this guard and returns a reader's guard with the same fencing token, without letting
   * another writer in between. You must release the new guard yourself, even inside
   * `withWriterLock`. Throws if this guard is no longer held.
   */
  downgrade(): RedisGuard;
}

/** The guard of the one reader that may become a writer. */
export interface RedisUpgradeableGuard extends RedisGuard {
  /**
   * Waits for the other readers to leave, and returns a guard for writing. The upgrade goes ahead
   * of any waiting writers. When you release the new guard, you are an upgradeable reader again. A
   * cancelled wait rejects and leaves this guard held.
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
 * A lock that processes share through Redis, and that many readers or one writer can hold. Readers
 * and writers go in arrival order.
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

  /**
   * Creates an object for the lock called `name` on `client`'s server. Nothing is sent until you
   * use it.
   */
  constructor(client: RedisClient, name: string, options?: RedisOptions) {
    super('RedisReaderWriterLock', 'rwlock', client, name, options);
  }

  /**
   * Waits for read access and returns its guard. A cancelled wait rejects. If the server grants
   * access after the cancellation, that access is released automatically.
   */
  readerLock(options?: WaitOptions): Promise<RedisGuard> {
    return this.acquire(READ, options);
  }

  /**
   * Waits for write access and returns its guard. A cancelled wait rejects and holds nothing, and
   * the readers that were waiting behind it can then proceed.
   */
  writerLock(options?: WaitOptions): Promise<RedisWriterGuard> {
    return this.acquire(this.#write, options);
  }

  /**
   * Waits for read access that can later be upgraded to write access. Only one reader at a time can
   * be upgradeable. A cancelled wait rejects and holds nothing.
   */
  upgradeableReaderLock(options?: WaitOptions): Promise<RedisUpgradeableGuard> {
    return this.acquire(this.#upgradeable, options);
  }

  /**
   * Resolves with a reader's guard if no writer holds the lock and nobody is waiting. Otherwise
   * resolves with `undefined`.
   */
  tryReaderLock(): Promise<RedisGuard | undefined> {
    return this.tryAcquire(READ);
  }

  /** Resolves with a writer's guard if the lock is free. Otherwise resolves with `undefined`. */
  tryWriterLock(): Promise<RedisWriterGuard | undefined> {
    return this.tryAcquire(this.#write);
  }

  /**
   * Runs `fn` with read access, and releases the lock when `fn` settles. Rejects with a
   * `LeaseLostError` if the lease was lost in the meantime. A cancelled wait never calls `fn`.
   */
  withReaderLock<T>(
    fn: (guard: RedisGuard) => T | PromiseLike<T>,
    options?: WaitOptions,
  ): Promise<T> {
    return LeaseGuard.around(() => this.readerLock(options), fn);
  }

  /**
   * Runs `fn` with write access, and releases the lock when `fn` settles. Rejects with a
   * `LeaseLostError` if the lease was lost while the writer's guard was held. After `downgrade`,
   * only the reader's guard reports a loss. A cancelled wait never calls `fn`.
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
      if (!lease.check())
        throw lease.loss ?? misuse(this.waitContext, 'cannot be downgraded after its release');
      lease.entry.mode = 'shared';
      const reader = new LeaseGuard(lease.handOver());
      observer()?.granted(this.waitContext, { claim: () => READ.description }, undefined, reader);
      // `handOver` has ended the writer's `Lease` object, so this call sends nothing to the server.
      // It only marks the writer's guard as released.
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
        throw upgraded.loss ?? misuse(this.waitContext, 'cannot be upgraded after its release');
      }
      // `onEnd` is set only while an upgrade is pending.
      if (upgraded.onEnd || writing?.check())
        throw misuse(this.waitContext, 'is already upgraded or upgrading');
      return this.acquire(request, options);
    };
    return Object.assign(new LeaseGuard(upgraded), { upgrade });
  }
}
