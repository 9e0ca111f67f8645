// The phrases that reports are made of.

import { isAbsolute, relative, sep } from 'node:path';
import { labelOfKey } from '../record/keys.js';
import type { HoldRecord, Key, Need, PrimitiveRecord, WaitRecord } from '../record/records.js';
import type { Frame } from '../tracing/stack.js';

/** The most items that a list shows. A longer list ends with a count of the items left out. */
const MAX_LISTED = 5;

/**
 * Joins a report's lines. Names, ids and paths can contain any text. So we escape every character
 * that could start a new line, send a command to a terminal, or change the direction of the text.
 */
export function toText(lines: string[]): string {
  const escape = (character: string): string => `\\u{${character.codePointAt(0)!.toString(16)}}`;
  const safe = lines.map((line) => line.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, escape));
  return safe
    .join('\n')
    .replace(/\n{3,}/g, '\n\n')
    .trimEnd();
}

export function indent(lines: string[]): string[] {
  return lines.map((line) => line && `  ${line}`);
}

/** Returns the lines for the first `limit` items, then a line that counts the items left out. */
export function listOf<T>(
  items: readonly T[],
  noun: string,
  linesOf: (item: T) => string[],
  limit: number = MAX_LISTED,
): string[] {
  const rest = items.length - limit;
  const lines = items.slice(0, limit).flatMap(linesOf);
  return rest > 0 ? [...lines, `and ${countOf(rest, `more ${noun}`)}`] : lines;
}

export function countOf(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function durationOf(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

/**
 * Describes a primitive by its name, or by where it was created if it has none. For a keyed lock,
 * the description includes the id.
 */
export function nameOf(primitive: PrimitiveRecord, key?: Key): string {
  const { kind, label, name, stack, id } = primitive;
  if (kind === 'Guard') return label;
  const origin = stack[0] ? `made at ${locationOf(stack[0])}` : `unnamed, number ${id}`;
  const title = name === undefined ? `${label} (${origin})` : label;
  return key ? `id ${labelOfKey(key)} of ${title}` : title;
}

/**
 * Describes what a waiter asks for or a holder has, such as `2 permits of AsyncSemaphore "pool"`.
 */
export function objectOf({ primitive, need }: WaitRecord | HoldRecord): string {
  return `${need ? mannerOf(need, primitive) : ''}${nameOf(primitive, need?.key)}`;
}

function mannerOf({ mode, count }: Need, { kind }: PrimitiveRecord): string {
  if (kind === 'DeferralManager') return 'a deferral of ';
  if (mode === 'permits') return `${countOf(count!, 'permit')} of `;
  if (mode === 'read') return 'a read lock on ';
  if (mode === 'upgradeable') return 'the upgradeable read lock on ';
  if (mode === 'upgrade') return 'an upgrade of ';
  return kind.endsWith('ReaderWriterLock') ? 'the write lock on ' : '';
}

/**
 * Describes what a wait is waiting for: `for AsyncLock "a"` if the wait returns a guard, and
 * otherwise a phrase such as `on AsyncMonitor "m"`.
 */
export function aimOf(wait: WaitRecord): string {
  return `${wait.need ? 'for' : 'on'} ${objectOf(wait)}`;
}

export function stackLines(stack: readonly Frame[]): string[] {
  return stack.map((frame) =>
    frame.function ? `  at ${frame.function} (${locationOf(frame)})` : `  at ${locationOf(frame)}`,
  );
}

function locationOf({ file, line, column }: Frame): string {
  return `${shorten(file)}:${line}:${column}`;
}

function shorten(file: string): string {
  try {
    const path = relative(process.cwd(), file);
    return isAbsolute(file) && !path.startsWith(`..${sep}`) ? path : file;
  } catch {
    // `process.cwd()` throws if the working directory has been removed.
    return file;
  }
}
