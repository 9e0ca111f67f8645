import { InvalidStateError, QueueCompletedError } from '@asyncex/core';
import { errorOf, recordOf, type WaitContext } from '@asyncex/core/internal';
import type { Link } from '../connection/link.js';
import { routeOf, type Route } from '../connection/route.js';
import { Script } from '../connection/script.js';
import add from './script/add.lua';
import failed from './script/failed.lua';
import main from './script/main.lua';
import state from './script/state.lua';
import take from './script/take.lua';

const SCRIPT = /* @__PURE__ */ new Script(state, add, take, failed, main);
const KEYS = ['items', 'failed', 'meta', 'leases', 'producers', 'consumers', 'receipts'];

/** The most items that one command adds or takes, so that it holds up the server only briefly. */
export const MAX_BATCH = 256;

/** One queue on the server, and the terms on which this object uses it. */
export interface QueueTarget {
  readonly link: Link;
  readonly route: Route;
  readonly context: WaitContext;
  /** How errors name it. */
  readonly label: string;
  readonly lease: number;
  /** As the script spells it. It is `any` if the option was left out. */
  readonly maxCount: string;
  readonly maxAttempts: number;
}

export function queueRoute(name: string): Route {
  return routeOf(
    SCRIPT,
    name,
    (escaped) => KEYS.map((key) => `${key}:${escaped}`) as Route['keys'],
  );
}

/** Throws if the reply says that the queue has another bound. */
export function checkBound({ label, maxCount }: QueueTarget, [status, bound]: string[]): void {
  if (status !== 'mismatch') return;
  const show = (count: string): string => (/^\d/.test(count) ? count : 'Infinity');
  throw new InvalidStateError(
    `${label} has a maxCount of ${show(bound!)}, but was opened with ${show(maxCount)}`,
  );
}

export function completedError(
  { label }: QueueTarget,
  cause: Error | undefined,
): QueueCompletedError {
  return new QueueCompletedError(`Adding to ${label} is completed`, cause && { cause });
}

/** An error as the server keeps it. */
export function storedError(error: unknown): string {
  try {
    return JSON.stringify(recordOf(error));
  } catch {
    return storedError('An error whose name, message or code could not be read');
  }
}

/** The reverse. An ending without an error is stored as no bytes. */
export function loadError(stored: Buffer): Error | undefined {
  return stored.length > 0 ? errorOf(JSON.parse(stored.toString())) : undefined;
}
