import { AsyncLocalStorage } from 'node:async_hooks';
import type { Guard, Waiter } from '@asyncex/core';
import type { Claim, Claimant, Observer, QueueGroup } from '@asyncex/core/internal';
import { Channels } from './channels.js';
import { Keys } from './keys.js';
import type { Hold, Mode, Need, Origin, Primitive, Wait } from './records.js';
import { captureStack, type Frame } from './stack.js';

/** A server may abandon waits for ever, so only this many collected primitives are remembered. */
const MAX_COLLECTED = 1000;

const UNKNOWN: Origin = { stack: [], inside: undefined };

/** A hold that a condition wait gave up, and where that wait was made. */
interface Loan extends Origin {
  readonly primitive: Primitive;
  readonly hold: Hold | undefined;
}

/** Keeps the records of who holds and who waits, from the core's hooks. It judges nothing. */
export class Tracker implements Observer {
  /** The primitives that have a hold or a wait. */
  readonly busy = new Set<Primitive>();
  /** Called when the guard of a hold has been collected. */
  readonly onLeak = new Set<(hold: Hold) => void>();
  /** Keeps to the clock that was there at the start, whatever fake timers do later. */
  readonly now: () => number = performance.now.bind(performance);

  readonly #primitives = new WeakMap<QueueGroup, Primitive>();
  readonly #waits = new WeakMap<Waiter, Wait>();
  /** The waits that give no guard, by request. A condition's request is the loan that follows. */
  readonly #requests = new WeakMap<object, Wait>();
  readonly #holds = new WeakMap<Guard, Hold>();
  readonly #loans = new WeakMap<object, Loan>();
  /** Where each `lockAll` was called. It asks for its later ids inside the calls that release. */
  readonly #calls = new WeakMap<object, Origin>();
  readonly #keys = new Keys();
  readonly #channels = new Channels(this.now);
  /** The innermost hold whose callback the running code descends from. */
  readonly #scope = new AsyncLocalStorage<Hold>();
  readonly #guards = new FinalizationRegistry<Hold>((hold) => this.#guardCollected(hold));
  readonly #groups = new FinalizationRegistry<Primitive>((each) => this.#groupCollected(each));
  readonly #collected: Primitive[] = [];
  #lastId = 0;

  created(group: QueueGroup): void {
    this.#addPrimitive(group, captureStack());
  }

  queued<R>(group: QueueGroup, rule: Claimant<R>, request: R, waiter: Waiter): void {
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
    };
    this.#waits.set(waiter, wait);
    this.#addWait(wait);
    if (!claim && Object(request) === request) this.#requests.set(request as object, wait);
  }

  granted<R>(
    group: QueueGroup,
    rule: Claimant<R>,
    request: R,
    result: unknown,
    waiter?: Waiter,
  ): void {
    const primitive = this.#primitiveOf(group);
    const wait = waiter && this.#endWait(waiter, 'granted');
    const loan = this.#loans.get(request as object);
    // The same object is the request in the condition's queue, where its grant gives nothing back.
    if (loan?.primitive === primitive) return this.#endLoan(loan);
    const claim = rule.claim?.(request);
    if (!claim) primitive.hasUnguardedGrants = true;
    // No guard: a loan that was made before diagnostics were enabled.
    if (!claim || !result) return;
    // A waiter is granted in the releaser's call, whose stack and holds are not its own.
    const { stack, inside } = waiter ? (wait ?? UNKNOWN) : this.#originOf(claim);
    const hold: Hold = {
      id: ++this.#lastId,
      primitive,
      need: wait?.need ?? this.#needOf(claim),
      stack,
      since: 0,
      status: 'held',
      isScoped: false,
      isLeaked: false,
      outer: unreleased(inside),
    };
    // A `lockAll` keeps this id while it waits for the next.
    if (claim.call) this.#calls.set(claim.call, { stack, inside: hold });
    this.#holds.set(result as Guard, hold);
    this.#guards.register(result, hold, hold);
    this.#beginHold(hold);
  }

  rejected(waiter: Waiter): void {
    this.#endWait(waiter, 'rejected');
  }

  lent(group: QueueGroup, loan: object): void {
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

  released(guard: Guard): void {
    const hold = this.#holds.get(guard);
    if (!hold) return;
    this.#guards.unregister(hold);
    this.#endHold(hold, 'released');
    hold.outer = unreleased(hold.outer);
  }

  run<G extends Guard, T>(guard: G, fn: (guard: G) => T): T {
    const hold = this.#holds.get(guard);
    if (!hold) return fn(guard);
    hold.isScoped = true;
    hold.outer = unreleased(this.#scope.getStore());
    return this.#scope.run(hold, fn, guard);
  }

  /** Ends the tracking of async context, which slows every promise on some versions of Node. */
  close(): void {
    this.#scope.disable();
  }

  #originOf(claim: Claim | undefined): Origin {
    const begun = claim?.call && this.#calls.get(claim.call);
    return begun ?? { stack: captureStack(), inside: unreleased(this.#scope.getStore()) };
  }

  #primitiveOf(group: QueueGroup): Primitive {
    return this.#primitives.get(group) ?? this.#addPrimitive(group, []);
  }

  #addPrimitive(group: QueueGroup, stack: readonly Frame[]): Primitive {
    const primitive: Primitive = {
      id: ++this.#lastId,
      kind: group.kind,
      name: group.name,
      label: group.label,
      stack,
      group: new WeakRef(group),
      isOrdered: group.order !== undefined,
      hasUnguardedGrants: false,
      holds: new Set(),
      waits: new Set(),
    };
    this.#primitives.set(group, primitive);
    this.#groups.register(group, primitive);
    return primitive;
  }

  #needOf({ mode, count, initialCount, key }: Claim): Need {
    return { mode, count, initialCount, key: key && this.#keys.of(key.id) };
  }

  #endLoan({ hold }: Loan): void {
    if (hold?.status === 'lent') this.#beginHold(hold);
  }

  #addWait(wait: Wait): void {
    wait.primitive.waits.add(wait);
    this.busy.add(wait.primitive);
  }

  #removeWait(wait: Wait): void {
    wait.primitive.waits.delete(wait);
    this.#dropIfIdle(wait.primitive);
  }

  #endWait(waiter: Waiter, outcome: 'granted' | 'rejected'): Wait | undefined {
    const wait = this.#waits.get(waiter);
    if (wait) {
      this.#removeWait(wait);
      this.#channels.waitEnded(wait, outcome);
    }
    return wait;
  }

  #beginHold(hold: Hold): void {
    hold.status = 'held';
    hold.since = this.now();
    hold.primitive.holds.add(hold);
    this.busy.add(hold.primitive);
  }

  #endHold(hold: Hold, status: 'lent' | 'released'): void {
    if (hold.status === 'held') this.#channels.holdEnded(hold);
    hold.status = status;
    hold.primitive.holds.delete(hold);
    this.#dropIfIdle(hold.primitive);
  }

  #dropIfIdle(primitive: Primitive): void {
    if (primitive.holds.size + primitive.waits.size === 0) this.busy.delete(primitive);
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

/** Skipping released holds keeps the chain short when each callback starts the next, for ever. */
function unreleased(hold: Hold | undefined): Hold | undefined {
  while (hold?.status === 'released') hold = hold.outer;
  return hold;
}
