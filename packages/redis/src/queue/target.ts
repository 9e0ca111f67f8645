import { inspect } from 'node:util';
import { InvalidStateError, QueueCompletedError } from '@asyncex/core';
import { errorOf, recordOf, type WaitContext } from '@asyncex/core/internal';
import type { Link } from '../connection/link.js';
import { routeOf, type Route } from '../connection/route.js';
import { Script } from '../connection/script.js';
import add from './script/add.lua';
import direct from './script/direct.lua';
import failed from './script/failed.lua';
import main from './script/main.lua';
import producing from './script/producing.lua';
import repair from './script/repair.lua';
import state from './script/state.lua';
import take from './script/take.lua';

const SCRIPT = /* @__PURE__ */ new Script(
  state,
  direct,
  repair,
  producing,
  add,
  take,
  failed,
  main,
);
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
  /** As the script spells it: `any` if the option was left out, and with a `~` if it is resizable. */
  readonly maxCount: string;
  readonly maxAttempts: number;
  readonly replicas: number;
}

/** A reply of the script. The comment on each of its commands explains the words. */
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

/** Throws if the reply says that the queue has another bound. */
export function checkBound({ label, maxCount }: QueueTarget, [status, bound]: string[]): void {
  if (status !== 'mismatch') return;
  const show = (count: string): string => (/^\d/.test(count) ? count : 'Infinity');
  throw new InvalidStateError(
    `${label} has a maxCount of ${show(bound!)}, but was opened with ${show(maxCount)}. ` +
      'To change maxCount, first deploy resizable: true everywhere, and then the new number',
  );
}

/** Sends a command that does not wait for anything. It times out if the server is silent for a lease. */
export async function request(
  target: QueueTarget,
  action: string,
  terms: string = '',
  id: string = '-',
): Promise<Answer> {
  const { link, route, label, lease, maxCount } = target;
  const command = link.send(route, `${action} ${id} ${maxCount} ${terms}`, []);
  const reply = await link.within(lease, label, command);
  checkBound(target, reply);
  return { status: reply[0]!, words: reply.slice(1), items: command.replyItems! };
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

/** The error of a failed item, as the server keeps it. A plain object is described in the message. */
export function storedFailure(error: unknown): string {
  const stored = storedError(error);
  const record = JSON.parse(stored) as { message?: unknown };
  if (record.message !== undefined) return stored;
  return storedError({ ...record, message: describeError(error) });
}

/** The whole of an error: its stack, its fields and its causes. It never throws. */
export function describeError(error: unknown): string {
  try {
    return inspect(error, { depth: 6 });
  } catch {
    return storedError(error);
  }
}

/** Turns a stored error back into an `Error`. An ending without an error is stored as no bytes. */
export function loadError(stored: Buffer | string): Error | undefined {
  return stored.length > 0 ? errorOf(JSON.parse(stored.toString())) : undefined;
}
