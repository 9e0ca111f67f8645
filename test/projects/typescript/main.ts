import { AsyncLock } from 'asyncex';
import { typedJob } from './common/typed-job.js';

// With `skipLibCheck` off, naming an entry point checks all of its declarations.
export type * as context from 'asyncex/context';
export type * as diagnostics from 'asyncex/diagnostics';
export type * as redis from 'asyncex/redis';
export type * as threads from 'asyncex/threads';

export function forgetsToAwait(lock: AsyncLock) {
  // @ts-expect-error The promise of a guard is not disposable.
  using _guard = lock.lock();
}

await typedJob();
