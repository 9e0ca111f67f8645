import { inspect } from 'node:util';
import { InvalidStateError, QueueCompletedError } from '@asyncex/core';
import { errorOf, recordOf } from '@asyncex/core/internal';
import type { RequestOptions, Target } from '../connection/link.js';
import { routeOf, type Route } from '../connection/route.js';
import { Script } from '../connection/script.js';
import add from './script/add.lua';
import deliver from './script/deliver.lua';
import direct from './script/direct.lua';
import failed from './script/failed.lua';
import main from './script/main.lua';
import producing from './script/producing.lua';
import repair from './script/repair.lua';
import once from './script/once.lua';
import state from './script/state.lua';
import take from './script/take.lua';

const SCRIPT = /* @__PURE__ */ new Script([
  state,
  direct,
  repair,
  producing,
  once,
  add,
  deliver,
  take,
  failed,
  main,
]);
const KEYS = ['items', 'failed', 'meta', 'leases', 'producers', 'consumers', 'receipts', 'ids'];

/** The most items that one command adds or takes, so that no command blocks the server for long. */
export const MAX_BATCH = 256;
/** The most items that a consumer says it has room for. The script needs a finite number. */
export const MAX_DEMAND = 2 ** 30;

/** One queue on the server, and the settings with which this object uses it. */
export interface QueueTarget extends Target {
  /**
   * `maxCount` in the script's notation: a number, `none` for no limit, or `any` if the option was
   * left out. It starts with `~` if the queue is resizable.
   */
  readonly maxCount: string;
  readonly maxAttempts: number;
  readonly retryDelay: number;
}

/**
 * A reply from the queue's Lua script. The comment on each command in `script/` explains `words`.
 */
export interface Answer {
  readonly status: string;
  readonly words: string[];
  readonly items: Buffer[];
}

export function queueRoute(name: string): Route {
  return routeOf(
    SCRIPT,
    name,
    (escaped) => KEYS.map((key) => `${key}:${escaped}`) as Route['keys'],
  );
}

/** Throws if the reply says that the queue has a different `maxCount`. */
export function checkBound({ label, maxCount }: QueueTarget, [status, bound]: string[]): void {
  if (status !== 'mismatch') return;
  const show = (count: string): string => (/^\d/.test(count) ? count : 'Infinity');
  throw new InvalidStateError(
    `${label} has a maxCount of ${show(bound!)}, but was opened with ${show(maxCount)}. ` +
      'To change maxCount, first deploy resizable: true everywhere, and then the new number',
  );
}

/** Sends a command that never waits for room or for items, through `Link.request`. */
export async function request(
  target: QueueTarget,
  action: string,
  {
    terms = '',
    id = '-',
    ...options
  }: { terms?: string; id?: string } & Omit<RequestOptions, 'items'> = {},
): Promise<Answer> {
  const line = `${action} ${id} ${target.maxCount} ${terms}`;
  const { words, items } = await target.link.request(target, line, { ...options, items: [] });
  checkBound(target, words);
  return { status: words[0]!, words: words.slice(1), items: items! };
}

export function completedError(
  { label }: QueueTarget,
  cause: Error | undefined,
): QueueCompletedError {
  return new QueueCompletedError(`Adding to ${label} is completed`, cause && { cause });
}

/** Converts an error to the JSON that is stored in Redis. */
export function storedError(error: unknown): string {
  try {
    return JSON.stringify(recordOf(error));
  } catch {
    return storedError('An error whose name, message or code could not be read');
  }
}

/**
 * Converts a failed item's error to the JSON that is stored in Redis. If the thrown value has no
 * `message`, a description of that value is stored as the message.
 */
export function storedFailure(error: unknown): string {
  const stored = storedError(error);
  const record = JSON.parse(stored) as { message?: unknown };
  if (record.message !== undefined) return stored;
  return storedError({ ...record, message: describeError(error) });
}

/** Formats an error in full, with its stack, its fields and its causes. It never throws. */
export function describeError(error: unknown): string {
  try {
    return inspect(error, { depth: 6 });
  } catch {
    return storedError(error);
  }
}

/**
 * Turns a stored error back into an `Error`. An empty string, which marks a queue that ended
 * without an error, gives `undefined`.
 */
export function loadError(stored: Buffer | string): Error | undefined {
  return stored.length > 0 ? errorOf(JSON.parse(stored.toString())) : undefined;
}
