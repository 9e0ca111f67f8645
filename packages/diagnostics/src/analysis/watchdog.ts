import { findDeadlocks, type Deadlock } from './deadlocks.js';
import { WaitGraph } from './graph.js';
import {
  deadlockMessage,
  exitMessage,
  leakMessage,
  misuseMessage,
  stallMessage,
} from '../output/messages.js';
import {
  holdsAround,
  type HoldRecord,
  type Misuse,
  type PrimitiveRecord,
  type WaitRecord,
} from '../record/records.js';
import { takeSnapshot, type Snapshot } from '../output/snapshot.js';
import { Stalls } from './stalls.js';
import type { Tracker } from '../record/tracker.js';

/**
 * The most reported leaks and misuses that we remember. A limit is needed because a leak is
 * identified partly by the primitive's name, and a program can generate endless names.
 */
const MAX_PLACES = 10_000;

/** A problem that diagnostics found. */
export interface Report {
  /** Which problem it is. */
  readonly kind: 'deadlock' | 'stall' | 'leaked-guard' | 'exit-with-waiters' | 'misuse';
  /** Several lines for a person to read. The wording may change in any release. */
  readonly message: string;
  /** The primitives involved, as they were when the problem was found. */
  readonly snapshot: Snapshot;
}

/** Decides from the tracker's records what to report, and remembers what it has reported. */
export class Watchdog {
  readonly #tracker: Tracker;
  readonly #stallAfter: number;
  readonly #stalls = new Stalls();
  /** The lock holders in the deadlocks that have been reported. */
  readonly #deadlocked = new WeakSet<HoldRecord>();
  /**
   * The lock holders that were found to be deadlocked while we checked a garbage-collected guard.
   * Remembering them saves a new search when another guard in the same deadlock is collected.
   */
  readonly #stuck = new WeakSet<HoldRecord>();
  /** The leaks and misuses that have been reported, each identified by its place in the code. */
  readonly #places = new Set<string>();

  constructor(tracker: Tracker, stallAfter: number) {
    this.#tracker = tracker;
    this.#stallAfter = stallAfter;
  }

  /** The deadlocks and stalls that are new since the last call. */
  check(): Report[] {
    const now = this.#tracker.now();
    const madeBy = now - this.#stallAfter;
    if (!this.#hasGuardWait(madeBy)) return [];
    const graph = new WaitGraph(this.#tracker.busy);

    // Report a cycle only when all its waits are older than `stallAfter`. A recent wait may belong
    // to a background task that the holder does not await.
    const deadlocks = findDeadlocks(graph, madeBy);
    const reports = deadlocks
      .filter((deadlock) => !this.#isReported(deadlock))
      .map((deadlock) =>
        reportOf('deadlock', deadlockMessage(deadlock, now), primitivesOf(deadlock.waits), now),
      );
    for (const hold of deadlocks.flatMap(holdsOf)) this.#deadlocked.add(hold);

    // Do not report a stall yet for a wait whose cycle is about to be reported as a deadlock. The
    // same problem would be reported twice.
    const stuck = waitsOf(deadlocks);
    const nearlyStuck = waitsOf(findDeadlocks(graph));
    const isExcused = (wait: WaitRecord): boolean =>
      stuck.has(wait) || (nearlyStuck.has(wait) && wait.since > madeBy - this.#stallAfter);
    for (const chain of this.#stalls.findNew(graph, madeBy, isExcused)) {
      const inner = chain.flatMap(({ holds }) => holds.flatMap((hold) => graph.waitsInside(hold)));
      const involved = primitivesOf([...chain, ...inner]);
      reports.push(reportOf('stall', stallMessage(chain, graph, now), involved, now));
    }
    return reports;
  }

  /**
   * Reports a guard that was garbage-collected without being released, unless the same code has
   * leaked the same lock before.
   */
  checkLeak(hold: HoldRecord): Report[] {
    const { label, id } = hold.primitive;
    const leak = JSON.stringify([label, hold.stack.length > 0 ? hold.stack : id]);
    if (this.#places.has(leak)) return [];
    // If nothing else refers to the tasks in a deadlock, their guards are garbage-collected too.
    // Such a guard is not reported as a leak, because the deadlock gets its own report.
    if (hold.isScoped && this.#isInDeadlock(hold)) return [];
    this.#remember(leak);
    const now = this.#tracker.now();
    return [reportOf('leaked-guard', leakMessage(hold, now), [hold.primitive], now)];
  }

  /** Reports a misuse, unless it has already been reported for the same place in the code. */
  checkMisuse(misuse: Misuse): Report[] {
    const { stack, option } = misuse;
    const mistake = JSON.stringify([stack[0], option.name]);
    if (this.#places.has(mistake)) return [];
    this.#remember(mistake);
    return [reportOf('misuse', misuseMessage(misuse), [], this.#tracker.now())];
  }

  /**
   * Reports the waits that are still pending as the program ends, except those in deadlocks that
   * were already reported.
   */
  checkExit(): Report[] {
    const now = this.#tracker.now();
    const graph = new WaitGraph(this.#tracker.busy);
    const deadlocks = findDeadlocks(graph);
    const stuck = waitsOf(deadlocks);
    const news = deadlocks.filter((deadlock) => !this.#isReported(deadlock));
    const others = graph.waits.filter((wait) => !stuck.has(wait));
    const involved = primitivesOf([...waitsOf(news), ...others]);
    if (involved.size === 0) return [];
    return [reportOf('exit-with-waiters', exitMessage(news, others, graph, now), involved, now)];
  }

  #remember(place: string): void {
    // Clearing the set means that each known leak or misuse can be reported again, which is
    // harmless.
    if (this.#places.size >= MAX_PLACES) this.#places.clear();
    this.#places.add(place);
  }

  #hasGuardWait(madeBy: number): boolean {
    for (const { waits } of this.#tracker.busy) {
      for (const { since, need } of waits) {
        if (since > madeBy) break;
        if (need) return true;
      }
    }
    return false;
  }

  #isReported(deadlock: Deadlock): boolean {
    return holdsOf(deadlock).some((hold) => this.#deadlocked.has(hold));
  }

  #isInDeadlock(hold: HoldRecord): boolean {
    if (this.#stuck.has(hold)) return true;
    const waits = waitsOf(findDeadlocks(new WaitGraph(this.#tracker.busy)));
    for (const wait of waits) for (const each of holdsAround(wait)) this.#stuck.add(each);
    return this.#stuck.has(hold);
  }
}

function reportOf(
  kind: Report['kind'],
  message: string,
  primitives: Iterable<PrimitiveRecord>,
  now: number,
): Report {
  return { kind, message, snapshot: takeSnapshot(primitives, now) };
}

function holdsOf({ cycle }: Deadlock): HoldRecord[] {
  return cycle.flatMap(({ holds }) => holds);
}

function waitsOf(deadlocks: Deadlock[]): Set<WaitRecord> {
  return new Set(deadlocks.flatMap(({ waits }) => waits));
}

function primitivesOf(parties: { primitive: PrimitiveRecord }[]): Set<PrimitiveRecord> {
  return new Set(parties.map(({ primitive }) => primitive));
}
