// The client's side of the Redis rate limiter. Each limiter object has one command in flight at a
// time. The command asks the server to allow the oldest waiting calls, and we start as many as the
// server allows. If the limit has no room, we sleep for as long as the server tells us to.
//
// Each command also corrects what the server counted for the previous command. It gives back the
// part that we did not use, because a wait was cancelled or the reply was too old to act on. And if
// calls started late, it asks the server to count them from now.

import type { WaitContext } from '@asyncex/core/internal';
import { CallQueue } from '../connection/call-queue.js';
import { UNSENT, type Command } from '../connection/command.js';
import { CommandLoop } from '../connection/command-loop.js';
import type { Link, Target } from '../connection/link.js';
import { routeOf } from '../connection/route.js';
import { Script } from '../connection/script.js';
import { now } from '../connection/timer.js';
import { REFUSED } from '../connection/tries.js';
import type { ServerNeeds } from '../options.js';
import { Freshness } from './freshness.js';
import source from './script/take.lua';

const SCRIPT = /* @__PURE__ */ new Script([source]);

/** One command asks the server to allow at most this many waiting calls. */
const MAX_BATCH = 256;
/**
 * If a call starts within this many ms of the command that asked for it, we do not ask the server
 * to correct the time that it recorded for the call.
 */
const PROMPT = 5;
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
const NO_CORRECTION = `${NO_GRANT} 0 0`;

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
    onLeave: (request) => {
      this.#withdrawIfUnwanted();
      // If the server had no room for the request that is leaving, ask again, because the next
      // request may need less. If there is no next request, the command gives up our place in the
      // server's line, so that other processes do not wait behind it.
      if (request === this.#refused) this.ask();
    },
  });

  /** The calls of `pauseFor` that the server has yet to confirm. */
  readonly pauses = new CallQueue<{ isStored: boolean }, void>(this.target.context, this, {
    canGrant: ({ isStored }) => isStored,
    grant: () => {},
    onWait: () => this.ask(),
    onLeave: () => this.#withdrawIfUnwanted(),
    isPinned: true,
    isCountedApart: true,
  });

  readonly #limit: number;
  readonly #interval: number;
  readonly #freshness = new Freshness();
  /** Whether we are asking or sleeping. A new wait then goes into a later command, with no `ask`. */
  #isBusy = false;
  /** Whether the last command got no reply. */
  #hasFailed = false;
  /** Our place in the server's waiting line, or 0 if we have none. */
  #ticket = 0;
  /**
   * The request that the server had no room for. It is set while we sleep until that request can
   * fit.
   */
  #refused: RateRequest | undefined;
  /** The request that is being granted. */
  #offered: RateRequest | undefined;
  /**
   * The words `GRANT USED WAS_LATE` of the next command. They tell the server how much we really
   * used of what it last allowed, and whether those calls started late.
   */
  #correction = NO_CORRECTION;
  #pauseEnd = 0;

  constructor(target: Target, limit: number, interval: number) {
    super(target);
    this.#limit = limit;
    this.#interval = interval;
  }

  /**
   * Pauses this object at once. Every later command tells the server how much of the pause remains.
   */
  pauseFor(ms: number): void {
    this.#pauseEnd = Math.max(this.#pauseEnd, now() + ms);
  }

  protected async exchange(): Promise<void> {
    this.#refused = undefined;
    const hasCleanUp = this.#ticket !== 0 || this.#correction !== NO_CORRECTION;
    this.#isBusy = this.#isAwaited || (hasCleanUp && !this.#hasFailed);
    if (!this.#isBusy) return this.#rest();
    const batch = this.#nextBatch();
    const pauses = [...this.pauses];
    const command = this.#send(batch);
    const [granted, grant, ticket, sleep, pauseEnd] = await this.#answerTo(command);
    this.#ticket = Number(ticket);
    const hasWritten = grant !== NO_GRANT || pauses.length > 0;
    if (hasWritten && !this.target.link.isSettled(this.target))
      await this.#confirm(grant!, pauseEnd!);
    for (const pause of pauses) pause.isStored = true;
    this.pauses.queue.serve();

    const refused = batch.splice(Number(granted))[0];
    const { used, wasLate } = await this.#handOut(batch, command.sentAt!);
    const isExact = used === sumOf(batch) && !wasLate;
    this.#correction = isExact ? NO_CORRECTION : `${grant} ${used} ${Number(wasLate)}`;
    if (!refused || refused !== this.requests.first) return this.ask();

    // If we did not use all that the server allowed, the next command gives the rest back, and the
    // refused request may then fit. So do not sleep.
    if (used < sumOf(batch)) return this.ask();
    this.#refused = refused;
    // Reject the requests that may not queue (tries) and cannot be served now. If the server
    // refused a queued request, that means every try, because a try may not overtake. If the server
    // refused a try, a smaller try may still fit.
    this.requests.rejectTries(REFUSED, ({ count }) => !refused.isTry || count >= refused.count);
    if (wasLate || this.isDue) return this.ask();
    // Count the sleep from when we sent the command, and not from its reply. We then wake slightly
    // early, which makes up for the time that the next command takes to reach the server.
    this.sleepUntil(command.sentAt! + Number(sleep) / 1000 + 1);
  }

  protected override shouldRetry(error: unknown): boolean {
    return this.#isAwaited && super.shouldRetry(error);
  }

  protected fail(error: unknown): void {
    // A fault that passes gets here only if nothing was waiting. It must not reject a call that has
    // been made since.
    if (!this.target.link.isPassing(error)) {
      this.requests.rejectAll(error);
      this.pauses.rejectAll(error);
    }
    this.ask();
  }

  get #isAwaited(): boolean {
    return this.requests.first !== undefined || this.pauses.first !== undefined;
  }

  #withdrawIfUnwanted(): void {
    if (!this.#isAwaited) this.withdrawIfUnsent();
  }

  /**
   * Stops sending, because nothing is waiting. After a failed command, the server may still have
   * our place in line, or calls that it counted but we did not make. Both expire by themselves.
   */
  #rest(): void {
    this.#isBusy = false;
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

  /** Waits until the replicas have the log entry `grant`, and a pause that lasts until `pauseEnd`. */
  async #confirm(grant: string, pauseEnd: string): Promise<void> {
    const words = `confirm ${this.id} ${microseconds(this.#interval)} ${grant} ${pauseEnd}`;
    // If the replicas do not confirm, no call starts, and the next command gives the grant back.
    this.#correction = `${grant} 0 0`;
    await this.replicated(
      this.target.link.confirm(this.target, words, ([status]) => status === 'ok'),
    );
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

  #send(batch: RateRequest[]): Command {
    const terms = [
      this.#limit,
      microseconds(this.#interval),
      microseconds(this.#pauseEnd - now()),
      this.#ticket,
      Number(batch.some(({ isTry }) => !isTry)),
      this.#correction,
      ...batch.map(({ count }) => count),
    ];
    const command = this.target.link.send(this.target, `take ${this.id} ${terms.join(' ')}`);
    this.requests.onCommand();
    command.expiry = now() + MAX_HELD;
    return command;
  }

  /**
   * Starts the requests in `batch`, which the server has allowed, skipping any that were cancelled.
   * It stops early if the limiter is paused or the server's reply becomes too old to act on.
   */
  async #handOut(
    batch: RateRequest[],
    sentAt: number,
  ): Promise<{ used: number; wasLate: boolean }> {
    const staleAge = this.#freshness.limitFor(now() - sentAt);
    let [used, wasLate] = [0, false];
    for (const request of batch) {
      const age = now() - sentAt;
      if (age > staleAge || now() < this.#pauseEnd) break;
      this.#offered = request;
      if (this.requests.queue.serve() > 0 && request.count > 0) {
        used += request.count;
        wasLate = age > PROMPT;
      }
      this.#offered = undefined;
      // Let the code that awaited this request resume, so that the next check of the time includes
      // any synchronous work that the code does.
      await undefined;
    }
    return { used, wasLate };
  }
}
