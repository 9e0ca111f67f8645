import type { Claim, Claimant, Observer, Subject } from '@asyncex/core/internal';
import { publishHold, publishWait } from '../output/channels.js';
import { Keys } from './keys.js';
import { unreleased, type Hold, type Misuse, type Mode, type Need } from './records.js';
import type { Origin, Primitive, Wait } from './records.js';
import { Roster } from './linked-set.js';
import { captureStack, type Frame } from '../tracing/stack.js';
import { Tag } from './tag.js';
import { Tracer } from '../tracing/tracer.js';
import { UnreadOptions } from './unread-options.js';

/** A server may abandon waits for ever, so only this many collected primitives are remembered. */
const MAX_COLLECTED = 1000;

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
interface Loan extends Origin {
  readonly primitive: Primitive;
  readonly hold: Hold | undefined;
}

/** Keeps the records of who holds and who waits, from the core's hooks. It judges nothing. */
export class Tracker implements Observer {
  /** The primitives that have a hold or a wait. */
  readonly busy = new Roster<Primitive>();
  /** Called when the guard of a hold has been collected. */
  readonly onLeak = new Set<(hold: Hold) => void>();
  /** Called a microtask after the call that is at fault. */
  readonly onMisuse = new Set<(misuse: Misuse) => void>();
  /** Keeps to the clock that was there at the start, whatever fake timers do later. */
  readonly now: () => number = performance.now.bind(performance);

  readonly #primitives = new WeakMap<Subject, Primitive>();
  /** The waits that give no guard, by request. A condition's request is the loan that follows. */
  readonly #requests = new WeakMap<object, Wait>();
  readonly #loans = new WeakMap<object, Loan>();
  /** Where each `lockAll` was called. It asks for its later ids inside the calls that release. */
  readonly #calls = new WeakMap<object, Origin>();
  readonly #keys = new Keys();
  readonly #options = new UnreadOptions((misuse) => this.#misused(misuse));
  readonly #guards = new FinalizationRegistry<Hold>((hold) => this.#guardCollected(hold));
  readonly #groups = new FinalizationRegistry<Primitive>((each) => this.#groupCollected(each));
  readonly #collected: Primitive[] = [];
  #tracer: Tracer | undefined;
  #lastId = 0;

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
   * worker that may be never.
   */
  loosen(): void {
    for (const primitive of this.busy) this.#loosen(primitive);
  }

  created(group: Subject): void {
    if (this.#tracer) this.#addPrimitive(group, captureStack());
  }

  reading<T extends object>(options: T): T | undefined {
    return this.#tracer && this.#options.watch(options);
  }

  queued<R>(group: Subject, rule: Claimant<R>, request: R, waiter: object): void {
    const primitive = this.#primitiveOf(group);
    const claim = rule.claim?.(request);
    // A loan keeps its first origin: it joins the lock's queue in the notifier's call, and the
    // condition's again when `waitUntil` goes round.
    const { stack, inside } = this.#loans.get(request as object) ?? this.#originOf(claim);
    const wait: Wait = {
      primitive,
      need: claim && this.#needOf(claim),
      stack,
      inside,
      since: this.now(),
      upgrading: claim?.mode === 'upgrade' ? holdIn(primitive, 'upgradeable') : undefined,
      roster: undefined,
      previous: undefined,
      next: undefined,
    };
    Tag.set(waiter, wait);
    this.#addWait(wait);
    if (!claim && Object(request) === request) this.#requests.set(request as object, wait);
  }

  granted<R>(
    group: Subject,
    rule: Claimant<R>,
    request: R,
    result: unknown,
    waiter?: object,
  ): void {
    const primitive = this.#primitiveOf(group);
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
    const holdOf = (part: object): Hold | [] => Tag.get<Hold>(part) ?? [];
    this.#tracer?.expectUsing(guard, parts.flatMap(holdOf));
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

  lent(group: Subject, loan: object): void {
    const primitive = this.#primitiveOf(group);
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
    const hold = Tag.get<Hold>(guard);
    if (!hold) return;
    if (this.#tracer) this.#guards.unregister(hold);
    this.#endHold(hold, 'released');
    hold.outer = unreleased(hold.outer);
  }

  run<G extends object, T>(guard: G, fn: (guard: G) => T): T {
    const hold = Tag.get<Hold>(guard);
    if (!hold || !this.#tracer) return fn(guard);
    if (Object.prototype.toString.call(fn).endsWith('GeneratorFunction]')) {
      void Promise.resolve().then(() => this.#misused(hold));
    }
    return this.#tracer.run(hold, guard, fn);
  }

  #originOf(claim: Claim | undefined): Origin {
    return (claim?.call && this.#calls.get(claim.call)) ?? this.#tracer?.origin() ?? UNKNOWN;
  }

  #primitiveOf(group: Subject): Primitive {
    return this.#primitives.get(group) ?? this.#addPrimitive(group, []);
  }

  #addPrimitive(group: Subject, stack: readonly Frame[]): Primitive {
    const primitive: Primitive = {
      id: ++this.#lastId,
      kind: group.kind,
      name: group.name,
      label: group.label,
      stack,
      group: { deref: () => group },
      isOrdered: group.order !== undefined,
      hasUnguardedGrants: false,
      holds: new Roster(),
      waits: new Roster(),
      roster: undefined,
      previous: undefined,
      next: undefined,
    };
    this.#primitives.set(group, primitive);
    if (this.#tracer) this.#loosen(primitive);
    return primitive;
  }

  #loosen(primitive: Primitive): void {
    if (primitive.group instanceof WeakRef) return;
    const group = primitive.group.deref()!;
    primitive.group = new WeakRef(group);
    this.#groups.register(group, primitive);
  }

  #addHold(guard: object, primitive: Primitive, need: Need, { stack, inside }: Origin): Hold {
    const hold: Hold = {
      id: ++this.#lastId,
      primitive,
      need,
      stack,
      since: this.now(),
      status: 'held',
      isScoped: false,
      isLeaked: false,
      outer: unreleased(inside),
      roster: undefined,
      previous: undefined,
      next: undefined,
    };
    Tag.set(guard, hold);
    if (this.#tracer) this.#guards.register(guard, hold, hold);
    return hold;
  }

  #grantUnclaimed(primitive: Primitive, result: unknown, wait: Wait | undefined): void {
    primitive.hasUnguardedGrants = true;
    if (!wait || primitive.kind !== 'WaitQueue') return;
    // A rule's `grant` made that guard in the releaser's call, but it is the waiter's.
    const hold = Tag.get<Hold>(Object(result));
    if (hold?.primitive.kind === CUSTOM.kind) hold.stack = wait.stack;
  }

  #needOf({ mode, count, initialCount, key }: Claim): Need {
    return { mode, count, initialCount, key: key && this.#keys.of(key.id) };
  }

  #endLoan({ hold }: Loan): void {
    if (hold?.status !== 'lent') return;
    hold.status = 'held';
    hold.since = this.now();
    this.#beginHold(hold);
  }

  #addWait(wait: Wait): void {
    wait.primitive.waits.add(wait);
    this.busy.add(wait.primitive);
  }

  #removeWait(wait: Wait): void {
    wait.primitive.waits.delete(wait);
    this.#dropIfIdle(wait.primitive);
  }

  #endWait(waiter: object, outcome: 'granted' | 'rejected'): Wait | undefined {
    const wait = Tag.get<Wait>(waiter);
    if (!wait) return undefined;
    this.#removeWait(wait);
    publishWait(wait, outcome, this.now);
    return wait;
  }

  #beginHold(hold: Hold): void {
    hold.primitive.holds.add(hold);
    this.busy.add(hold.primitive);
  }

  #endHold(hold: Hold, status: 'lent' | 'released'): void {
    hold.status = status;
    if (!hold.primitive.holds.delete(hold)) return;
    publishHold(hold, this.now);
    this.#dropIfIdle(hold.primitive);
  }

  #dropIfIdle(primitive: Primitive): void {
    if (primitive.holds.size + primitive.waits.size === 0) this.busy.delete(primitive);
  }

  #misused(misuse: Misuse): void {
    for (const listener of this.onMisuse) listener(misuse);
  }

  #guardCollected(hold: Hold): void {
    if (hold.status !== 'held') return;
    hold.isLeaked = true;
    for (const listener of this.onLeak) listener(hold);
  }

  #groupCollected(primitive: Primitive): void {
    if (!this.busy.has(primitive)) return;
    if (this.#collected.push(primitive) > MAX_COLLECTED) this.busy.delete(this.#collected.shift()!);
  }
}

function holdIn(primitive: Primitive, mode: Mode): Hold | undefined {
  for (const hold of primitive.holds) if (hold.need.mode === mode) return hold;
  return undefined;
}
