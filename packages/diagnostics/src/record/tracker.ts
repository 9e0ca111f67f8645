import { WITHDRAWN } from '@asyncex/core/internal';
import type { Claim, Claimant, Observer, Operation, Subject } from '@asyncex/core/internal';
import { publishHold, publishShed, publishWait, type WaitMessage } from '../output/channels.js';
import { Keys } from './keys.js';
import { unreleased, type HoldRecord, type Misuse, type HoldMode, type Need } from './records.js';
import type { Origin, PrimitiveRecord, WaitRecord } from './records.js';
import { LinkedSet } from './linked-set.js';
import { captureStack, type Frame } from '../tracing/stack.js';
import { Tag } from './tag.js';
import { Tracer } from '../tracing/tracer.js';
import { UnreadOptions } from './unread-options.js';

/**
 * The most primitives that we keep records of after they were garbage-collected while still held or
 * waited for. Without a limit, the records would pile up in a server that keeps abandoning waits.
 */
const MAX_COLLECTED = 1000;

/**
 * A limit on each kind of record that a program can leave behind: primitives that have holders or
 * waiters, the holders of one primitive, and guards that we watch for leaks. Garbage collection is
 * not enough, because a program can abandon primitives and guards faster than our timer and
 * finalizers remove their records.
 */
const MAX_KEPT = 50_000;

const UNKNOWN: Origin = { stack: [], inside: undefined };

/** Stands in for any primitive that the user has built with `createGuard`. */
const CUSTOM: Subject = {
  kind: 'Guard',
  name: undefined,
  label: 'a primitive of your own',
  order: undefined,
  state: () => ({}),
};

/** A lock that a task gave up in order to wait on a condition, and where that wait was made. */
interface LoanRecord extends Origin {
  readonly primitive: PrimitiveRecord;
  readonly hold: HoldRecord | undefined;
}

/**
 * Records who holds and who waits for each primitive. The primitives report these facts by calling
 * the `Observer` methods. A separate class, `Watchdog`, decides what is a problem.
 */
export class Tracker implements Observer {
  /** The primitives that have a holder or a waiter, up to a size limit (see `#markBusy`). */
  readonly busy = new LinkedSet<PrimitiveRecord>();
  /** Listeners that are called when a guard is garbage-collected without having been released. */
  readonly onLeak = new Set<(hold: HoldRecord) => void>();
  /** Listeners that are called one microtask after a call that misuses a primitive. */
  readonly onMisuse = new Set<(misuse: Misuse) => void>();
  /**
   * Reads the clock that existed when this tracker was created, so fake timers that are installed
   * later do not affect it.
   */
  readonly now: () => number = performance.now.bind(performance);

  readonly #primitives = new WeakMap<Subject, PrimitiveRecord>();
  /**
   * The waits that do not return a guard, keyed by their request object. When a condition wait
   * gives up its lock, `lent` receives that same object and uses it to find the wait here.
   */
  readonly #requests = new WeakMap<object, WaitRecord>();
  readonly #loans = new WeakMap<object, LoanRecord>();
  /**
   * Where each `lockAll` was called. The current stack cannot tell us, because a `lockAll` can
   * request its second and later ids from inside another task's `release` call.
   */
  readonly #calls = new WeakMap<object, Origin>();
  /** For each guard that `lockAll` returned, the records of its locks, in the order of locking. */
  readonly #joined = new WeakMap<object, HoldRecord[]>();
  readonly #keys = new Keys();
  readonly #options = new UnreadOptions((misuse) => {
    for (const listener of this.onMisuse) listener(misuse);
  });
  readonly #guards = new FinalizationRegistry<HoldRecord>((hold) => this.#guardCollected(hold));
  readonly #subjects = new FinalizationRegistry<PrimitiveRecord>((each) =>
    this.#subjectCollected(each),
  );
  readonly #collected: PrimitiveRecord[] = [];
  #tracer: Tracer | undefined;
  #lastId = 0;
  /** How many new primitives have been given a weak reference since `loosen` last ran. */
  #loosenedCount = 0;
  #watchedGuardCount = 0;

  /**
   * Turns the expensive features on or off: stack traces, tracking which locks a waiting task
   * holds, and finding leaks and misuse.
   */
  trace(isOn: boolean): void {
    if (!isOn) this.#tracer?.close();
    this.#tracer = isOn ? (this.#tracer ?? new Tracer()) : undefined;
  }

  /** Called when the last user of diagnostics on this thread disables them. */
  close(): void {
    this.trace(false);
  }

  /**
   * Makes our references to the primitives that have holders or waiters weak, so that those
   * primitives can be garbage-collected. We keep no reference to idle primitives.
   *
   * A periodic timer calls this method. With `stacks: false`, references stay strong until that
   * call, because a new `WeakRef` keeps its target alive until the event loop turns, and in a
   * pool's worker the loop may never turn. With `stacks: true`, each new primitive gets a weak
   * reference at once, up to `MAX_KEPT` primitives between two calls.
   */
  loosen(): void {
    this.#loosenedCount = 0;
    for (const primitive of this.busy) this.#loosen(primitive);
  }

  created(subject: Subject): void {
    if (this.#tracer) this.#addPrimitive(subject, captureStack());
  }

  reading<T extends object>(options: T): T | undefined {
    return this.#tracer && this.#options.watch(options);
  }

  queued<R>(subject: Subject, rule: Claimant<R>, request: R, waiter: object): void {
    const primitive = this.#primitiveOf(subject);
    const claim = rule.claim?.(request);
    // For a condition wait, reuse the stack from when the wait began. The current stack would be
    // wrong: such a wait joins the lock's queue during another task's `notify`, and a `waitUntil`
    // can rejoin the condition's queue later.
    const { stack, inside } = this.#loans.get(request as object) ?? this.#originOf(claim);
    const wait: WaitRecord = {
      primitive,
      operation: operationOf(rule, claim),
      need: claim && this.#needOf(claim),
      stack,
      inside,
      since: this.now(),
      upgrading: claim?.mode === 'upgrade' ? holdIn(primitive, 'upgradeable') : undefined,
      linkedSet: undefined,
      previous: undefined,
      next: undefined,
    };
    Tag.set(waiter, wait);
    this.#addWait(wait);
    if (!claim && Object(request) === request) this.#requests.set(request as object, wait);
  }

  granted<R>(
    subject: Subject,
    rule: Claimant<R>,
    request: R,
    result: unknown,
    waiter?: object,
  ): void {
    const primitive = this.#primitiveOf(subject);
    const wait = waiter && this.#endWait(waiter, 'granted');
    const loan = this.#loans.get(request as object);
    // A condition wait succeeds in two steps: the condition wakes it, and then it gets its lock
    // back. Record the task as a holder again only at the second step.
    if (loan?.primitive === primitive) return this.#endLoan(loan);
    if (rule.operation === 'waitUntilIdle') return;
    const claim = rule.claim?.(request);
    if (!claim) return this.#grantUnclaimed(primitive, result, wait);
    // `result` is normally a guard. If it is missing, this is a condition wait that began before
    // diagnostics were enabled.
    if (!result) return;
    // A waiter gets the lock during another task's `release`, so the current stack and held locks
    // are that other task's. Use what was recorded when the waiter joined the queue.
    const origin = waiter ? (wait ?? UNKNOWN) : this.#originOf(claim);
    const hold = this.#addHold(result, primitive, wait?.need ?? this.#needOf(claim), origin);
    this.#beginHold(hold);
    // `claim.call` identifies a `lockAll` call, which keeps this id locked while it waits for its
    // next id. Record that the next wait is made while this lock is held.
    if (claim.call) this.#calls.set(claim.call, { stack: origin.stack, inside: hold });
    else this.#tracer?.expectUsing(result, [hold]);
  }

  joined(guard: object, parts: readonly object[]): void {
    const holdOf = (part: object): HoldRecord | [] => Tag.get<HoldRecord>(part) ?? [];
    if (!this.#tracer) return;
    const holds = parts.flatMap(holdOf);
    this.#joined.set(guard, holds);
    this.#tracer.expectUsing(guard, holds);
  }

  /**
   * Records a guard that the user made with `createGuard`. We do not know what such a guard blocks,
   * so we do not list it as a holder, and only watch it for a leak.
   */
  guarded(guard: object): void {
    if (!this.#tracer) return;
    const need = this.#needOf({ mode: 'exclusive' });
    this.#addHold(guard, this.#primitiveOf(CUSTOM), need, this.#tracer.origin());
  }

  rejected(waiter: object, reason: unknown): void {
    // The library withdraws a wait that it no longer needs, such as that of an idle pool. No caller
    // sees a rejection, so none is published.
    this.#endWait(waiter, reason === WITHDRAWN ? undefined : 'rejected');
  }

  shed<R>(subject: Subject, rule: Claimant<R>, request: R, waiter?: object): void {
    if (waiter) return void this.#endWait(waiter, 'shed');
    const claim = rule.claim?.(request);
    publishShed(subject, operationOf(rule, claim), claim?.mode);
  }

  lent(subject: Subject, loan: object): void {
    const primitive = this.#primitiveOf(subject);
    const hold = holdIn(primitive, 'exclusive');
    // `wait` is undefined for a wait that blocks the thread, because such a wait never joins a
    // queue and so is never recorded.
    const wait = this.#requests.get(loan);
    const { stack, inside } = wait ?? UNKNOWN;
    this.#loans.set(loan, { primitive, hold, stack, inside });
    // A monitor consists of a lock and a condition, but its user sees one primitive. So move the
    // wait from the record of the monitor's condition to the record of its lock.
    if (wait?.primitive.kind === primitive.kind) {
      this.#removeWait(wait);
      wait.primitive = primitive;
      this.#addWait(wait);
    }
    if (hold) this.#endHold(hold, 'lent');
  }

  released(guard: object): void {
    const hold = Tag.get<HoldRecord>(guard);
    if (!hold) return;
    if (this.#tracer && this.#guards.unregister(hold)) this.#watchedGuardCount--;
    this.#endHold(hold, 'released');
    hold.outer = unreleased(hold.outer);
  }

  run<G extends object, T>(guard: G, fn: (guard: G) => T): T {
    if (!this.#tracer) return fn(guard);
    const hold = Tag.get<HoldRecord>(guard);
    const holds = hold ? [hold] : this.#joined.get(guard);
    if (!holds?.length) return fn(guard);
    return this.#tracer.run(holds, guard, fn);
  }

  #originOf(claim: Claim | undefined): Origin {
    return (claim?.call && this.#calls.get(claim.call)) ?? this.#tracer?.origin() ?? UNKNOWN;
  }

  #primitiveOf(subject: Subject): PrimitiveRecord {
    return this.#primitives.get(subject) ?? this.#addPrimitive(subject, []);
  }

  #addPrimitive(subject: Subject, stack: readonly Frame[]): PrimitiveRecord {
    const primitive: PrimitiveRecord = {
      id: ++this.#lastId,
      kind: subject.kind,
      name: subject.name,
      label: subject.label,
      stack,
      subject: { deref: () => subject },
      isOrdered: subject.order !== undefined,
      hasUnguardedGrants: false,
      holds: new LinkedSet(),
      waits: new LinkedSet(),
      linkedSet: undefined,
      previous: undefined,
      next: undefined,
    };
    this.#primitives.set(subject, primitive);
    if (this.#tracer && this.#loosenedCount++ < MAX_KEPT) this.#loosen(primitive);
    return primitive;
  }

  #loosen(primitive: PrimitiveRecord): void {
    if (primitive.subject instanceof WeakRef) return;
    const subject = primitive.subject.deref()!;
    primitive.subject = new WeakRef(subject);
    this.#subjects.register(subject, primitive);
  }

  #addHold(
    guard: object,
    primitive: PrimitiveRecord,
    need: Need,
    { stack, inside }: Origin,
  ): HoldRecord {
    const hold: HoldRecord = {
      id: ++this.#lastId,
      primitive,
      need,
      stack,
      since: this.now(),
      status: 'held',
      isScoped: false,
      isLeaked: false,
      outer: unreleased(inside),
      linkedSet: undefined,
      previous: undefined,
      next: undefined,
    };
    Tag.set(guard, hold);
    if (this.#tracer && this.#watchedGuardCount < MAX_KEPT) {
      this.#watchedGuardCount++;
      this.#guards.register(guard, hold, hold);
    }
    return hold;
  }

  #grantUnclaimed(primitive: PrimitiveRecord, result: unknown, wait: WaitRecord | undefined): void {
    primitive.hasUnguardedGrants = true;
    if (!wait || primitive.kind !== 'WaitQueue') return;
    // A user's `WaitQueue` callback created this guard during another task's `release`, so the
    // guard recorded that task's stack. Replace that stack with the waiter's.
    const hold = Tag.get<HoldRecord>(Object(result));
    if (hold?.primitive.kind === CUSTOM.kind) hold.stack = wait.stack;
  }

  #needOf({ mode, count, initialCount, key }: Claim): Need {
    return { mode, count, initialCount, key: key && this.#keys.of(key.id) };
  }

  #endLoan({ hold }: LoanRecord): void {
    if (hold?.status !== 'lent') return;
    hold.status = 'held';
    hold.since = this.now();
    this.#beginHold(hold);
  }

  #addWait(wait: WaitRecord): void {
    wait.primitive.waits.add(wait);
    this.#markBusy(wait.primitive, wait.need !== undefined);
  }

  /**
   * Adds a primitive to the `busy` set, if there is room. A primitive that does not fit still
   * records its holders and waiters, and we try to add it again when it gains another. A wait for a
   * guard could become a stall or a deadlock, so its primitive gets a higher limit. A flood of
   * abandoned events or guards then cannot crowd that primitive out.
   */
  #markBusy(primitive: PrimitiveRecord, isGuardAwaited: boolean): void {
    if (this.busy.size < (isGuardAwaited ? 2 * MAX_KEPT : MAX_KEPT)) this.busy.add(primitive);
  }

  #removeWait(wait: WaitRecord): void {
    wait.primitive.waits.delete(wait);
    this.#dropIfIdle(wait.primitive);
  }

  #endWait(waiter: object, outcome?: WaitMessage['outcome']): WaitRecord | undefined {
    const wait = Tag.get<WaitRecord>(waiter);
    // A waiter that is shed is then also rejected, and by then its record has left its set.
    if (!wait?.linkedSet) return undefined;
    this.#removeWait(wait);
    if (outcome) publishWait(wait, outcome, this.now);
    return wait;
  }

  #beginHold(hold: HoldRecord): void {
    const { primitive, need } = hold;
    // Limit how many holders we record. The primitive itself keeps only a count of its readers or
    // permits, so leaked guards would use up memory only through our records. A keyed lock is
    // exempt: it already stores each held id, and a stall report needs that id's holder.
    if (need.key || primitive.holds.size < MAX_KEPT) primitive.holds.add(hold);
    this.#markBusy(primitive, false);
  }

  #endHold(hold: HoldRecord, status: 'lent' | 'released'): void {
    const hasBegun = hold.status === 'held' && hold.primitive.kind !== CUSTOM.kind;
    hold.status = status;
    if (!hasBegun) return;
    hold.primitive.holds.delete(hold);
    publishHold(hold, this.now);
    this.#dropIfIdle(hold.primitive);
  }

  #dropIfIdle(primitive: PrimitiveRecord): void {
    if (primitive.holds.size + primitive.waits.size === 0) this.busy.delete(primitive);
  }

  #guardCollected(hold: HoldRecord): void {
    this.#watchedGuardCount--;
    if (hold.status !== 'held') return;
    hold.isLeaked = true;
    for (const listener of this.onLeak) listener(hold);
  }

  #subjectCollected(primitive: PrimitiveRecord): void {
    if (!this.busy.has(primitive)) return;
    if (this.#collected.push(primitive) > MAX_COLLECTED) this.busy.delete(this.#collected.shift()!);
  }
}

function operationOf<R>({ operation }: Claimant<R>, claim: Claim | undefined): Operation {
  return operation ?? (claim ? 'lock' : 'wait');
}

function holdIn(primitive: PrimitiveRecord, mode: HoldMode): HoldRecord | undefined {
  for (const hold of primitive.holds) if (hold.need.mode === mode) return hold;
  return undefined;
}
