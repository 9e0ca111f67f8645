// The text of each report: a headline, then the waiters and holders, each with its place in the
// user's code.

import { threadId } from 'node:worker_threads';
import type { Deadlock, CycleStep } from '../analysis/deadlocks.js';
import type { Resource, WaitGraph } from '../analysis/graph.js';
import { addTo, permitsOf, stateOf, threadsOf } from '../record/records.js';
import type { HoldRecord, Misuse, PrimitiveRecord, WaitRecord } from '../record/records.js';
import {
  aimOf,
  countOf,
  durationOf,
  indent,
  listOf,
  nameOf,
  objectOf,
  stackLines,
  toText,
} from './wording.js';

/** The most holders, and the most waiters, that the `dumpOn` message lists for each primitive. */
const MAX_DUMPED = 50;

export function deadlockMessage(deadlock: Deadlock, now: number): string {
  const { cycle } = deadlock;
  const held = cycle.map((_, index) => cycle.at(index - 1)!.holds[0]!);
  const names = [...new Set(held.map(({ primitive, need }) => nameOf(primitive, need.key)))];
  const list = listOf(names, 'lock', (name) => [name]).join(', ');
  const [headline, ...advice] =
    names.length === 1
      ? [
          `a holder of ${list} waits for it again`,
          'No lock is re-entrant. Make the inner call after the outer hold has ended.',
          'If the holder only started that work, and does not await it, then it is merely slow.',
        ]
      : [
          `a cycle of waits through ${list}`,
          'Take these locks in the same order everywhere, or release one before taking the next.',
        ];
  return messageOf('deadlock', headline, [...deadlockLines(deadlock, now), ...advice]);
}

/**
 * Builds the text of a stall report. `chain` starts with the lock that the stalled task waits for.
 * The holders of each lock in the chain are waiting for the next lock.
 */
export function stallMessage(chain: Resource[], graph: WaitGraph, now: number): string {
  const { waits } = chain[0]!;
  const oldest = waits[0]!;
  const headline = `a wait ${aimOf(oldest)} has lasted ${durationOf(now - oldest.since)}`;
  return messageOf('stall', headline, [
    ...queueLines(waits, now),
    '',
    ...listOf(chain, 'lock', (resource) => [...holderLines(resource, graph, now), '']),
  ]);
}

export function leakMessage(hold: HoldRecord, now: number): string {
  const name = nameOf(hold.primitive, hold.need.key);
  const advice = hold.isScoped
    ? 'Its holder awaits a promise that nothing can settle, so it will never be released.'
    : 'It will never be released. Use `using`, `withLock`, or `release()` in a `finally`.';
  return messageOf('leaked-guard', `a guard of ${name} was garbage-collected while held`, [
    ...holdLines(hold, now),
    '',
    advice,
  ]);
}

export function misuseMessage({ stack, option }: Misuse): string {
  const headline = `nothing reads the option ${JSON.stringify(option.name)}`;
  const advice = option.likely
    ? `Did you mean "${option.likely}"?`
    : 'It has no effect on this call.';
  return messageOf('misuse', headline, ['In the call', ...stackLines(stack), '', advice]);
}

/**
 * The message that is printed when the `dumpOn` signal arrives: all holders and waiters, oldest
 * first.
 */
export function dumpMessage(busy: PrimitiveRecord[], signal: string, now: number): string {
  const body = busy.flatMap(({ holds, waits }) => [
    ...listOf([...holds], 'holder', (hold) => holdLines(hold, now), MAX_DUMPED),
    ...listOf([...waits], 'wait', (wait) => waitLines('Waiting', wait, now), MAX_DUMPED),
    '',
  ]);
  const headline = `${countOf(busy.length, 'primitive')} held or waited for at ${signal}`;
  return messageOf('dump', headline, body);
}

/**
 * Builds the report of the waits that are still pending when the program ends. `others` are the
 * waits that are not part of any of the `deadlocks`.
 */
export function exitMessage(
  deadlocks: Deadlock[],
  others: WaitRecord[],
  graph: WaitGraph,
  now: number,
): string {
  const count = deadlocks.reduce((sum, { waits }) => sum + waits.length, others.length);
  const queues = new Map<Resource | PrimitiveRecord, WaitRecord[]>();
  for (const wait of others) addTo(queues, graph.resourceOf(wait) ?? wait.primitive, wait);
  const cycles = listOf(deadlocks, 'deadlock', (deadlock) => [
    'A deadlock:',
    '',
    ...indent(deadlockLines(deadlock, now)),
  ]);
  const waiting = listOf([...queues.values()], 'primitive', (waits) => {
    const resource = graph.resourceOf(waits[0]!);
    return [...queueLines(waits, now), ...(resource ? holderLines(resource, graph, now) : []), ''];
  });
  const headline = `the event loop ran out of work with ${countOf(count, 'wait')} pending`;
  const advice = 'Nothing was left that could end a wait, so the code after it never ran.';
  return messageOf('exit-with-waiters', headline, [...cycles, ...waiting, '', advice]);
}

function messageOf(kind: string, headline: string, body: string[]): string {
  const thread = threadId === 0 ? '' : ` in thread ${threadId}`;
  return toText([`asyncex ${kind}${thread}: ${headline}`, '', ...indent(body)]);
}

/** A paragraph for each task in the cycle: what it holds, then what it waits for. */
function deadlockLines({ cycle, waits }: Deadlock, now: number): string[] {
  const shown = new Set(cycle.flatMap(({ wait, front }) => [wait, front]));
  const taskLines = ([index, link]: [number, CycleStep]): string[] => [
    ...holdLines(cycle.at(index - 1)!.holds[0]!, now),
    ...waitLines('and waiting', link.wait, now),
    ...(link.front === link.wait ? [] : waitLines('behind another, waiting', link.front, now)),
    ...(link.holds.length > 1
      ? [`which has ${countOf(link.holds.length - 1, 'more holder')} stuck as well:`]
      : []),
    ...indent(listOf(link.holds.slice(1), 'holder', (hold) => holdLines(hold, now))),
    '',
  ];
  return [
    ...listOf([...cycle.entries()], 'task', taskLines),
    ...moreWaits(waits.filter((wait) => !shown.has(wait)).length, 'this'),
    '',
  ];
}

function holderLines(resource: Resource, graph: WaitGraph, now: number): string[] {
  const { primitive, key, holds, waits } = resource;
  const lines = listOf(holds, 'holder', (hold) => [
    ...holdLines(hold, now),
    ...listOf(graph.waitsInside(hold), 'wait', (wait) => waitLines('and waiting', wait, now)),
  ]);
  const name = nameOf(primitive, key);
  const threads = threadsOf(primitive).map((id) => `${id}${id === threadId ? ' (this one)' : ''}`);
  if (threads.length > 0) return [`Thread ${threads.join(', thread ')} holds ${name}.`, ...lines];
  const free = stateOf(primitive)?.currentCount;
  if (waits[0]!.need.mode === 'permits' && typeof free === 'number') {
    return [...lines, ...shortageLines(resource, free, now)];
  }
  if (lines.length > 0) return lines;
  return [`The holder of ${name} is unknown: it came before diagnostics, or is elsewhere.`];
}

/**
 * Explains that a semaphore has too few permits, when its holders are not the cause of the stall.
 */
function shortageLines({ primitive, holds, waits }: Resource, free: number, now: number): string[] {
  const total = free + permitsOf(holds);
  const tooLarge = waits.find(({ need }) => need.count! > total);
  if (holds.length > 0 && !tooLarge) return [];
  const name = nameOf(primitive);
  const permits = countOf(total, 'permit');
  // Some permits may have holders that we do not know of: permits that were taken with `wait`,
  // which returns no guard, and permits that were taken before diagnostics were enabled.
  const isAllHere = total >= waits[0]!.need.initialCount! && !primitive.hasUnguardedGrants;
  const stock =
    holds.length > 0
      ? `Even when its guards are released, ${name} will have ${permits} free.`
      : isAllHere
        ? `Nobody holds ${name}. It has ${permits}.`
        : `No guard of ${name} is known. It has ${permits} free, and gets more by release().`;
  if (total <= 0) return [stock];
  const cause = 'A request for more than that holds back every wait behind it';
  // `tooLarge` is a wait for more permits than we know to exist. Do not show it if it is first in
  // the queue, because the report has already shown that wait. `tooLarge` can also be undefined,
  // because a semaphore's `wait` method does not tell us how many permits it wants.
  if (!tooLarge || tooLarge === waits[0]) return [stock, `${cause}.`];
  return [stock, `${cause}:`, ...waitLines('Waiting', tooLarge, now)];
}

function queueLines(waits: WaitRecord[], now: number): string[] {
  return [...waitLines('Waiting', waits[0]!, now), ...moreWaits(waits.length - 1, 'it')];
}

function holdLines(hold: HoldRecord, now: number): string[] {
  const line = `Holding ${objectOf(hold)}, taken ${durationOf(now - hold.since)} ago`;
  const leak = hold.isLeaked ? ['whose guard was garbage-collected'] : [];
  return [line, ...stackLines(hold.stack), ...leak];
}

function waitLines(verb: string, wait: WaitRecord, now: number): string[] {
  const line = `${verb} ${durationOf(now - wait.since)} ${aimOf(wait)}`;
  const { stack, primitive } = wait;
  // Awaiting an `AsyncLazy` calls its `then` from a microtask, so the awaiting code is not on the
  // stack. For such a wait, show where the primitive was created.
  const isPlaceless = stack.length === 0 && primitive.name !== undefined && primitive.stack[0];
  return isPlaceless
    ? [`${line}, made`, ...stackLines(primitive.stack)]
    : [line, ...stackLines(stack)];
}

function moreWaits(count: number, behind: string): string[] {
  if (count === 0) return [];
  return [`${countOf(count, 'more wait')} ${count === 1 ? 'is' : 'are'} behind ${behind}.`];
}
