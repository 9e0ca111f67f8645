// The client's side of the Redis rate limiter. Each limiter object has one command in flight at a
// time. The command asks the server to allow the oldest waiting calls. If the limit has no room, we
// sleep for as long as the server tells us to.
//
// What the server allows (a grant) belongs to the object, and goes to whichever calls are first
// when the reply comes. Under overload, the calls that we asked for may all have timed out by then.
//
// Each command also corrects what the server counted for the previous command. It gives back the
// part that we did not use, and says when the calls really started.

import { setImmediate } from 'node:timers/promises';
import { mentionPause, type WaitContext } from '@asyncex/core/internal';
import { CallQueue } from '../connection/call-queue.js';
import { UNSENT, type Command } from '../connection/command.js';
import { CommandLoop } from '../connection/command-loop.js';
import type { Link, Target } from '../connection/link.js';
import { routeOf } from '../connection/route.js';
import { Script } from '../connection/script.js';
import { now, waitUntil } from '../connection/timer.js';
import { REFUSED } from '../connection/tries.js';
import type { ServerNeeds } from '../options.js';
import type { Master } from '../servers/master.js';
import { Freshness } from './freshness.js';
import { Pause } from './pause.js';
import line from './script/line.lua';
import log from './script/log.lua';
import state from './script/state.lua';
import take from './script/take.lua';

const SCRIPT = /* @__PURE__ */ new Script([state, log, line, take]);

/** One command asks the server to allow at most this many waiting calls. */
const MAX_BATCH = 256;
/**
 * Without a correction, the server counts a call for a little too long. If that is at most this
 * share of the interval, it is not worth a command.
 */
const NEGLIGIBLE = 0.01;
/**
 * A command that cannot be sent within this many ms is rebuilt. It says how much of a `pauseFor`
 * remains, and that figure goes out of date.
 */
const MAX_HELD = 1000;
/**
 * A limiter has no lease, so its loop is timed as if it had one of this many ms. That sets the delay
 * before a retry, how long the replicas have to confirm, and how soon a connection that has stopped
 * receiving pushes is replaced.
 */
const NOMINAL_LEASE = 4000;
/**
 * The longest duration that we send to the server: about 30 years, in ms. The Lua script needs
 * every time, in microseconds, to be a safe integer.
 */
const FOR_EVER = 1e12;
const NO_GRANT = '0-0';
const NO_CORRECTION = `${NO_GRANT} 0 0 0`;
/** The SLEEP with which the server says that it needs another command to finish its work. */
const UNFINISHED = '-1';

/** One call of `wait`, `tryWait` or `run`. */
export interface RateRequest {
  readonly count: number;
  readonly isTry: boolean;
  /**
   * Called synchronously when the request is granted. What it returns or throws is the wait's
   * outcome.
   */
  start(): unknown;
}

/** One call of `pauseFor` or `resume`. */
export interface PauseChange {
  readonly isResume: boolean;
  isStored?: boolean;
  /** For a `resume`, when the pause that it must end is due to end, once the server has said. */
  pauseEnd?: string;
}

const sumOf = (batch: RateRequest[]): number => batch.reduce((sum, { count }) => sum + count, 0);
const microseconds = (ms: number): number => Math.ceil(Math.min(Math.max(ms, 0), FOR_EVER) * 1000);

export function limiterTarget(
  link: Link,
  name: string,
  context: WaitContext,
  needs: ServerNeeds,
): Target {
  const route = routeOf(SCRIPT, name, (escaped) => [`rate:${escaped}`]);
  return { link, route, context, needs, lease: NOMINAL_LEASE, label: context.label };
}

/**
 * Asks the server to allow the calls of one `RedisRateLimiter`, and tells the server when that
 * limiter is paused.
 */
export class Requester extends CommandLoop<Target> {
  readonly requests = new CallQueue<RateRequest, unknown>(this.target.context, this, {
    canGrant: (request) => request === this.#offered,
    grant: (request) => {
      this.#offered = undefined;
      return request.start();
    },
    onWait: ({ isTry }) => {
      if (isTry || !this.#isBusy) this.ask();
    },
    onLeave: ({ isTry }) => {
      this.#withdrawIfUnwanted();
      // If we are asleep, the call that is now first may be able to go sooner.
      if (isTry ? this.#sleepsFor !== undefined : this.#needsLess(this.#sleepsFor)) this.ask();
    },
    onRefuse: (error) => this.explain(error),
  });

  /** The calls of `pauseFor` and `resume` that the server has yet to confirm. */
  readonly changes = new CallQueue<PauseChange, void>(this.target.context, this, {
    operation: 'pause',
    canGrant: ({ isStored }) => isStored === true,
    grant: () => {},
    onWait: () => this.ask(),
    onLeave: () => this.#withdrawIfUnwanted(),
    isPinned: true,
    isCountedApart: true,
  });

  readonly pause: Pause = new Pause(this);
  readonly #limit: number;
  readonly #interval: number;
  readonly #freshness = new Freshness();
  /** Whether we are asking or sleeping. A new wait then goes into a later command, with no `ask`. */
  #isBusy = false;
  /** Whether the last command got no reply. */
  #hasFailed = false;
  /** Whether the server needs another command to finish its work. */
  #isUnfinished = false;
  /** Our place in the server's waiting line, or 0 if we have none. */
  #ticket = 0;
  /** Until this time we must not wait in the server's line. `script/take.lua` says why. */
  #restEnd = 0;
  /** While we sleep, the count that the server had no room for. */
  #sleepsFor: number | undefined;
  /** The request that is being granted. */
  #offered: RateRequest | undefined;
  /** The words `GRANT USED EARLY START` of the next command. */
  #correction = NO_CORRECTION;
  /** Whether the correction frees some of the limit, which other processes may be waiting for. */
  #isGivingBack = false;

  constructor(target: Target, limit: number, interval: number) {
    super(target);
    this.#limit = limit;
    this.#interval = interval;
  }

  /** Adds the pause, if there is one, to the error of a wait that has timed out. */
  readonly explain = (error: Error): void => mentionPause(error, this.pause.remaining);

  protected async exchange(): Promise<void> {
    this.#sleepsFor = undefined;
    const { needsLook } = this.pause;
    this.pause.needsLook = false;
    const isUrgent = this.#ticket !== 0 || this.#isGivingBack || this.#isUnfinished;
    const hasCleanUp = isUrgent || this.#correction !== NO_CORRECTION;
    // If the user makes one call after another, the next call's command can carry the correction.
    if (hasCleanUp && !isUrgent && !this.#isAwaited) await setImmediate();
    this.#isBusy = this.#isAwaited || needsLook || (hasCleanUp && !this.#hasFailed);
    if (!this.#isBusy) return this.#stop();

    const [batch, changes] = [this.#nextBatch(), [...this.changes]];
    // A `resume` takes two commands, of which the first only finds out which pause to end. A later
    // pause of ours must wait for the second.
    const resumes = changes.filter(({ isResume }) => isResume);
    const isLooking = resumes.some(({ pauseEnd }) => pauseEnd === undefined);
    const resumed = (!isLooking && resumes.at(-1)?.pauseEnd) || '0';
    const sentPauseEnd = isLooking ? 0 : this.pause.unstoredEnd;
    const command = this.#send(batch, resumed, sentPauseEnd);
    const [granted, grant, notBefore, ticket, sleep, rest, pauseEnd, pauseLeft] =
      await this.#answerTo(command);
    this.#ticket = Number(ticket);
    this.#isUnfinished = sleep === UNFINISHED;
    if (rest !== '0') this.#restEnd = Math.max(this.#restEnd, now() + Number(rest) / 1000);
    const hasWritten = grant !== NO_GRANT || (changes.length > 0 && !isLooking) || sentPauseEnd > 0;
    if (hasWritten && !this.target.link.isSettled(this.target)) {
      await this.#confirm(command, grant!, `${pauseEnd} ${resumed}`);
    }
    this.pause.onAnswer(command.master, sentPauseEnd, Number(pauseLeft) / 1000);
    for (const change of changes) {
      if (isLooking) change.pauseEnd = pauseEnd!;
      else change.isStored = true;
    }
    this.changes.queue.serve();
    if (isLooking) this.ask();

    const refused = batch.splice(Number(granted))[0];
    await this.#handOut(batch, grant!, command.sentAt!, Number(notBefore) / 1000);
    // If we did not use all that the server allowed, the next command gives the rest back, and the
    // refused count may then fit.
    const mayFit = this.#isGivingBack || this.#isUnfinished || this.#needsLess(refused?.count);
    if (!refused || mayFit) return this.ask();
    // Count the sleep from when we sent the command, and not from its reply. We then wake slightly
    // early, which makes up for the time that the next command takes to reach the server.
    this.#onRefusal(refused, command.sentAt! + Number(sleep) / 1000 + 1);
  }

  /** Acts on the server's refusal of a request, whose count it expects to fit at the time `due`. */
  #onRefusal(refused: RateRequest, due: number): void {
    this.#sleepsFor = refused.count;
    // Reject the requests that may not queue (tries) and cannot be served now. If a queued request
    // is first, that means every try, because a try may not overtake. Otherwise a smaller try may
    // fit.
    const { isTry } = this.requests.first!;
    this.requests.rejectTries(REFUSED, ({ count }) => !isTry || count >= refused.count);
    const hasNews = this.#correction !== NO_CORRECTION || this.pause.unstoredEnd > now();
    // If the command listed only tries, it took no place in line for the calls that have come
    // since.
    if (hasNews || this.isDue || (refused.isTry && !isTry)) return this.ask();
    // With no place in line, we are resting, and must take a place when the rest ends.
    this.sleepUntil(this.#ticket === 0 ? Math.min(due, this.#restEnd) : due);
  }

  protected override shouldRetry(error: unknown): boolean {
    return this.#isAwaited && super.shouldRetry(error);
  }

  protected fail(error: unknown): void {
    // A fault that passes gets here only if nothing was waiting. It must not reject a call that has
    // been made since.
    if (!this.target.link.isPassing(error)) {
      this.requests.rejectAll(error);
      this.changes.rejectAll(error);
    }
    this.ask();
  }

  get #isAwaited(): boolean {
    return this.requests.first !== undefined || this.changes.first !== undefined;
  }

  /**
   * Whether our first call needs less than the `count` that the server refused, or we have no calls
   * left. The next command then gives up our place, so that other processes do not wait behind it.
   */
  #needsLess(count: number | undefined): boolean {
    return count !== undefined && (this.requests.first?.count ?? -1) < count;
  }

  #withdrawIfUnwanted(): void {
    if (!this.#isAwaited) this.withdrawIfUnsent();
  }

  /**
   * Stops sending, because nothing is waiting. After a failed command, the server may still have
   * our place in line, or calls that it counted but we did not make. Both expire by themselves.
   */
  #stop(): void {
    this.#isBusy = this.#isGivingBack = this.#isUnfinished = false;
    this.#ticket = 0;
    this.#correction = NO_CORRECTION;
    this.leaveLine();
  }

  async #answerTo(command: Command): Promise<string[]> {
    try {
      const reply = await this.replyTo(command);
      this.#hasFailed = false;
      return reply;
    } catch (error) {
      this.#hasFailed = true;
      if (error !== UNSENT) this.requests.rejectTries(error);
      throw error;
    }
  }

  /**
   * Waits until the replicas have what `command` wrote: the log entry `grant`, and the pause that
   * `pauseWords` describe.
   */
  async #confirm(command: Command, grant: string, pauseWords: string): Promise<void> {
    const words = `confirm ${this.id} ${microseconds(this.#interval)} ${grant} ${pauseWords}`;
    // If the replicas do not confirm, no call starts, and the next command gives the grant back.
    this.#setCorrection(grant, 0, 0, now());
    // If the very server that ran the command has a different pause, another process has changed
    // it.
    const hasWrite = ([status]: string[], master: Master): boolean =>
      status === 'ok' || (master === command.master && !command.mayBeRepeat);
    await this.replicated(this.target.link.confirm(this.target, words, hasWrite));
  }

  /**
   * Returns the oldest waiting requests, up to and including the one whose count takes their total
   * above the rate limit.
   */
  #nextBatch(): RateRequest[] {
    const batch: RateRequest[] = [];
    let sum = 0;
    for (const request of this.requests) {
      if (batch.push(request) === MAX_BATCH || (sum += request.count) > this.#limit) break;
    }
    return batch;
  }

  #send(batch: RateRequest[], resumed: string, pauseEnd: number): Command {
    const waits = now() >= this.#restEnd && batch.some(({ isTry }) => !isTry);
    const terms = [
      this.#limit,
      microseconds(this.#interval),
      microseconds(this.#freshness.lag),
      microseconds(this.#freshness.patience),
      resumed,
      microseconds(pauseEnd - now()),
      this.#ticket,
      waits ? 1 + Number(this.requests.size > batch.length) : 0,
      this.#correction,
      ...batch.map(({ count }) => count),
    ];
    const command = this.target.link.send(this.target, `take ${this.id} ${terms.join(' ')}`);
    this.requests.onCommand();
    command.expiry = now() + MAX_HELD;
    return command;
  }

  /**
   * Starts as many of the oldest requests as fit into the counts of `allowed`, no earlier than
   * `notBefore`. It stops early if the limiter is paused or the server's reply becomes too old to
   * act on. It then prepares the correction of `grant`.
   */
  async #handOut(
    allowed: RateRequest[],
    grant: string,
    sentAt: number,
    notBefore: number,
  ): Promise<void> {
    const { patience } = this.#freshness;
    const staleAt = sentAt + this.#freshness.limitFor(now() - sentAt);
    const amount = sumOf(allowed);
    let [used, time] = [0, now()];
    for (; amount > 0 && time < notBefore; time = now()) await waitUntil(notBefore);
    while (allowed.length > 0 && time <= staleAt && time >= this.pause.unstoredEnd) {
      const request = this.requests.first;
      if (!request || request.count > amount - used) break;
      this.#offered = request;
      if (this.requests.queue.serve() > 0) used += request.count;
      this.#offered = undefined;
      // Let the code that awaited this request resume, so that the next reading of the time
      // includes any synchronous work that the code does.
      await undefined;
      time = now();
    }
    this.#isGivingBack = used < amount;
    if (this.#isGivingBack || (amount > 0 && patience > NEGLIGIBLE * this.#interval)) {
      this.#setCorrection(grant, used, used > 0 ? sentAt + patience - time : patience, time);
    } else this.#correction = NO_CORRECTION;
  }

  /** `used` of `grant` had started at `time`, which was `early` ms before the grant's deadline. */
  #setCorrection(grant: string, used: number, early: number, time: number): void {
    this.#correction = `${grant} ${used} ${microseconds(early - 0.001)} ${microseconds(time)}`;
  }
}
