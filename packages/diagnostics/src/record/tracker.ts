import type { Claim, Claimant, Observer, Subject } from '@asyncex/core/internal';
import { publishHold, publishWait } from '../output/channels.js';
import { Keys } from './keys.js';
import { unreleased, type HoldRecord, type Misuse, type HoldMode, type Need } from './records.js';
import type { Origin, PrimitiveRecord, WaitRecord } from './records.js';
import { LinkedSet } from './linked-set.js';
import { captureStack, type Frame } from '../tracing/stack.js';
import { Tag } from './tag.js';
import { Tracer } from '../tracing/tracer.js';
import { UnreadOptions } from './unread-options.js';

/** A server may abandon waits for ever, so only this many collected primitives are remembered. */
const MAX_COLLECTED = 1000;

/**
 * The most that the tracker keeps of each kind of thing that a program can drop: busy primitives, the
 * holds of one primitive, and guards that are watched for a leak. Waiting for the collector is not
 * enough, because a program can drop them faster than timers and finalizers clear them away.
 */
const MAX_KEPT = 50_000;

const UNKNOWN: Origin = { stack: [], inside: undefined };

/** Stands for whatever primitive of the user's own calls `createGuard`. */
const CUSTOM: Subject = {
  kind: 'Guard',
  name: undefined,
  label: 'a primitive of your own',
  order: undefined,
  state: () => ({}),
};

/** A hold that a condition wait gave up, and where that wait was made. */
interface LoanRecord extends Origin {
  readonly primitive: PrimitiveRecord;
  readonly hold: HoldRecord | undefined;
}

/** Keeps the records of who holds and who waits, from the core's hooks. It judges nothing. */
export class Tracker implements Observer {
  /** The primitives that have a hold or a wait, as far as there is room: see `#markBusy`. */
  readonly busy = new LinkedSet<PrimitiveRecord>();
  /** Called when the guard of a hold has been collected. */
  readonly onLeak = new Set<(hold: HoldRecord) => void>();
  /** Called a microtask after the call that is at fault. */
  readonly onMisuse = new Set<(misuse: Misuse) => void>();
  /** Keeps to the clock that was there at the start, whatever fake timers do later. */
  readonly now: () => number = performance.now.bind(performance);

  readonly #primitives = new WeakMap<Subject, PrimitiveRecord>();
  /** The waits that give no guard, by request. A condition's request is the loan that follows. */
  readonly #requests = new WeakMap<object, WaitRecord>();
  readonly #loans = new WeakMap<object, LoanRecord>();
  /** Where each `lockAll` was called. It asks for its later ids inside the calls that release. */
  readonly #calls = new WeakMap<object, Origin>();
  /** The holds behind the guard of each `lockAll`, in the order of their grants. */
  readonly #joined = new WeakMap<object, HoldRecord[]>();
  readonly #keys = new Keys();
  readonly #options = new UnreadOptions((misuse) => this.#misused(misuse));
  readonly #guards = new FinalizationRegistry<HoldRecord>((hold) => this.#guardCollected(hold));
  readonly #subjects = new FinalizationRegistry<PrimitiveRecord>((each) =>
    this.#subjectCollected(each),
  );
  readonly #collected: PrimitiveRecord[] = [];
  #tracer: Tracer | undefined;
  #lastId = 0;
  /** How many new primitives have been loosened since the timer last ran. */
  #loosenedCount = 0;
  #watchedGuardCount = 0;

  /** Turns on or off all that costs more than the lock itself: stacks, scopes, leaks and misuse. */
  trace(isOn: boolean): void {
    if (!isOn) this.#tracer?.close();
    this.#tracer = isOn ? (this.#tracer ?? new Tracer()) : undefined;
  }

  /** Called when the last subscription leaves. */
  close(): void {
    this.trace(false);
  }

  /**
   * Lets the busy primitives be collected; nothing here refers to an idle one. Without stacks this
   * waits for a timer, as a `WeakRef` keeps its target until the event loop turns, and in a pool's
   * worker that may be never. With stacks, each primitive is loosened as soon as it is made, up to
   * `MAX_KEPT` of them between two runs of the timer.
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
    // A loan keeps its first origin: it joins the lock's queue in the notifier's call, and the
    // condition's again when `waitUntil` goes round.
    const { stack, inside } = this.#loans.get(request as object) ?? this.#originOf(claim);
    const wait: WaitRecord = {
      primitive,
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
    // The same object is the request in the condition's queue, where its grant gives nothing back.
    if (loan?.primitive === primitive) return this.#endLoan(loan);
    if (rule.isBystander) return;
    const claim = rule.claim?.(request);
    if (!claim) return this.#grantUnclaimed(primitive, result, wait);
    // No guard: a loan that was made before diagnostics were enabled.
    if (!result) return;
    // A waiter is granted in the releaser's call, whose stack and holds are not its own.
    const origin = waiter ? (wait ?? UNKNOWN) : this.#originOf(claim);
    const hold = this.#addHold(result, primitive, wait?.need ?? this.#needOf(claim), origin);
    this.#beginHold(hold);
    // A `lockAll` keeps this id while it waits for the next.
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

  /** What it keeps out is unknown, so its hold never begins: it is only watched for a leak. */
  guarded(guard: object): void {
    if (!this.#tracer) return;
    const need = this.#needOf({ mode: 'exclusive' });
    this.#addHold(guard, this.#primitiveOf(CUSTOM), need, this.#tracer.origin());
  }

  rejected(waiter: object): void {
    this.#endWait(waiter, 'rejected');
  }

  lent(subject: Subject, loan: object): void {
    const primitive = this.#primitiveOf(subject);
    const hold = holdIn(primitive, 'exclusive');
    // A wait that blocks the thread is in no queue.
    const wait = this.#requests.get(loan);
    const { stack, inside } = wait ?? UNKNOWN;
    this.#loans.set(loan, { primitive, hold, stack, inside });
    // A monitor is a lock and a condition inside, but one primitive to its user.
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
    if (Object.prototype.toString.call(fn).endsWith('GeneratorFunction]')) {
      void Promise.resolve().then(() => this.#misused(holds[0]!));
    }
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
      group: { deref: () => subject },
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
    if (primitive.group instanceof WeakRef) return;
    const subject = primitive.group.deref()!;
    primitive.group = new WeakRef(subject);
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
    // A rule's `grant` made that guard in the releaser's call, but it is the waiter's.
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
   * A primitive for which there is no room keeps its records, which are collected with it, and tries
   * again at its next hold or wait. A wait for a guard may become a stall or a deadlock, so it has
   * extra room that a flood of dropped events or guards cannot fill.
   */
  #markBusy(primitive: PrimitiveRecord, isGuardAwaited: boolean): void {
    if (this.busy.size < (isGuardAwaited ? 2 * MAX_KEPT : MAX_KEPT)) this.busy.add(primitive);
  }

  #removeWait(wait: WaitRecord): void {
    wait.primitive.waits.delete(wait);
    this.#dropIfIdle(wait.primitive);
  }

  #endWait(waiter: object, outcome: 'granted' | 'rejected'): WaitRecord | undefined {
    const wait = Tag.get<WaitRecord>(waiter);
    if (!wait) return undefined;
    this.#removeWait(wait);
    publishWait(wait, outcome, this.now);
    return wait;
  }

  #beginHold(hold: HoldRecord): void {
    const { primitive, need } = hold;
    // A lock only counts its readers or permits, so their records alone would grow without limit.
    // A keyed lock has an entry for each held id anyway, and a stall on one id needs its holder.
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

  #misused(misuse: Misuse): void {
    for (const listener of this.onMisuse) listener(misuse);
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

function holdIn(primitive: PrimitiveRecord, mode: HoldMode): HoldRecord | undefined {
  for (const hold of primitive.holds) if (hold.need.mode === mode) return hold;
  return undefined;
}
