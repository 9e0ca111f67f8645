// The client's side of the Redis rate limiter. Each limiter object has one command in flight at a
// time. The command asks the server to allow the oldest waiting calls, and we start as many as the
// server allows. If the limit has no room, we sleep for as long as the server tells us to.
//
// Each command also corrects what the server counted for the previous command. It gives back the
// part that we did not use, because a wait was cancelled or the reply was too old to act on. And if
// calls started late, it asks the server to count them from now.

import type { Waiter } from '@asyncex/core';
import { Queue, waitersOf, type Rule, type WaitContext } from '@asyncex/core/internal';
import type { Command } from '../connection/command.js';
import type { Recipient } from '../connection/inbox.js';
import type { Link } from '../connection/link.js';
import { routeOf, type Route } from '../connection/route.js';
import { Script } from '../connection/script.js';
import { now, Timer, waitUntil } from '../connection/timer.js';
import { REFUSED } from '../connection/wait-or-try.js';
import { withCause } from '../errors.js';
import { Freshness } from './freshness.js';
import source from './rate-limiter.lua';

const SCRIPT = /* @__PURE__ */ new Script(source);

/** One command asks the server to allow at most this many waiting calls. */
const MAX_BATCH = 256;
/**
 * If a call starts within this many ms of the command that asked for it, we do not ask the server
 * to correct the time that it recorded for the call.
 */
const PROMPT = 5;
/** How long to wait before a failed command is tried again, in ms. */
const RETRY_DELAY = 250;
/**
 * A command that cannot be sent within this many ms is rebuilt. It says how much of a `pauseFor`
 * remains, and that figure goes out of date.
 */
const MAX_HELD = 1000;
/**
 * If the connection that receives the server's wake-up messages stops getting them, it is replaced
 * within this many ms.
 */
const DEAFNESS = 4000;
/**
 * The longest duration that we send to the server: about 30 years, in ms. The Lua script needs
 * every time, in microseconds, to be a safe integer.
 */
const FOR_EVER = 1e12;
const NO_CORRECTION = '0-0 0 0';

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

/**
 * Asks the server to allow the calls of one `RedisRateLimiter`, and tells the server when that
 * limiter is paused.
 */
export class Requester implements Recipient {
  readonly requests: Queue<Requester, RateRequest, unknown>;
  /** The calls of `pauseFor` that the server has yet to confirm. */
  readonly pauses: Queue<Requester, void, true>;
  readonly #link: Link;
  readonly #route: Route;
  readonly #id: string;
  readonly #limit: number;
  readonly #interval: number;
  readonly #sleep = new Timer({ keepsAlive: true });
  readonly #freshness = new Freshness();
  /**
   * The pending requests that may not queue, such as `tryWait` calls, oldest first. `commandCount`
   * is how many commands had been sent before the request was made.
   */
  readonly #tries = new Map<RateRequest, { waiter: Waiter; commandCount: number }>();
  #commandCount = 0;
  #isAsking = false;
  #mustAskAgain = false;
  #command: Command | undefined;
  /** Why the last command failed, if it did. */
  #error: unknown;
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

  static readonly #requestRule: Rule<Requester, RateRequest, unknown> = {
    canGrant: (requester, request) => request === requester.#offered,
    grant(requester, request) {
      requester.#offered = undefined;
      requester.#tries.delete(request);
      return request.start();
    },
    onWait(requester, request, waiter) {
      if (request.isTry)
        requester.#tries.set(request, { waiter, commandCount: requester.#commandCount });
      if (request.isTry || !(requester.#isAsking || requester.#refused)) requester.ask();
    },
    onLeave(requester, request) {
      requester.#tries.delete(request);
      requester.#withdrawIfUnwanted();
      // If the server had no room for the request that is leaving, ask again, because the next
      // request may need less. If there is no next request, the command gives up our place in the
      // server's line, so that other processes do not wait behind it.
      if (request === requester.#refused) requester.ask();
    },
    onRefuse: (requester, _, error) => withCause(error, requester.#problem),
    isPinned: (_, { isTry }) => isTry,
  };

  static readonly #pauseRule: Rule<Requester, void, true> = {
    canGrant: () => false,
    grant: () => true,
    onWait: (requester) => requester.ask(),
    onLeave: (requester) => requester.#withdrawIfUnwanted(),
    onRefuse: (requester, _, error) => withCause(error, requester.#problem),
    isPinned: () => true,
    isCountedApart: true,
  };

  constructor(link: Link, name: string, limit: number, interval: number, context: WaitContext) {
    this.requests = new Queue(this, context, Requester.#requestRule);
    this.pauses = new Queue(this, context, Requester.#pauseRule);
    this.#link = link;
    this.#route = routeOf(SCRIPT, name, (escaped) => [`rate:${escaped}`]);
    this.#id = link.newId();
    this.#limit = limit;
    this.#interval = interval;
  }

  /**
   * Pauses this object at once. Every later command tells the server how much of the pause remains.
   */
  pauseFor(ms: number): void {
    this.#pauseEnd = Math.max(this.#pauseEnd, now() + ms);
  }

  onPush(): void {
    this.ask();
  }

  /** Sends a command now or, if one is in flight, after its answer. */
  ask(): void {
    this.#mustAskAgain = true;
    if (!this.#isAsking) void this.#askUntilSettled();
  }

  get #isAwaited(): boolean {
    return this.requests.head !== undefined || this.pauses.head !== undefined;
  }

  get #problem(): unknown {
    return this.#error ?? this.#link.problemOf(this.#route, this.#command);
  }

  #withdrawIfUnwanted(): void {
    if (!this.#isAwaited && this.#command?.isHeld) this.#command.withdraw();
  }

  async #askUntilSettled(): Promise<void> {
    this.#isAsking = true;
    // Start listening before we send, because a wake-up message from the server can arrive before
    // the reply.
    this.#link.inbox.add(this.#id, this);
    do {
      this.#mustAskAgain = false;
      this.#refused = undefined;
      this.#sleep.clear();
      if (!this.#isAwaited && this.#ticket === 0 && this.#correction === NO_CORRECTION) break;
      await this.#exchange().catch((error) => this.#recover(error));
    } while (this.#mustAskAgain || !this.#refused);
    if (!this.#refused) this.#link.inbox.delete(this.#id);
    this.#isAsking = false;
  }

  async #exchange(): Promise<void> {
    const batch = this.#nextBatch();
    const pauses = [...waitersOf(this.pauses)];
    const command = this.#send(batch);
    const [granted, grant, ticket, sleep] = await command.reply;
    this.#command = this.#error = undefined;
    this.#ticket = Number(ticket);
    this.pauses.wake(pauses.filter(({ queue }) => queue).length);

    const refused = batch.splice(Number(granted))[0];
    const { used, wasLate } = await this.#handOut(batch, command.sentAt!);
    const isExact = used === sumOf(batch) && !wasLate;
    this.#correction = isExact ? NO_CORRECTION : `${grant} ${used} ${Number(wasLate)}`;
    if (!refused || refused !== this.requests.head?.request) return;

    // If we did not use all that the server allowed, the next command gives the rest back, and the
    // refused request may then fit. So do not sleep.
    if (used < sumOf(batch)) return;
    this.#refused = refused;
    this.#mustAskAgain ||= wasLate;
    // Reject the requests that may not queue (tries) and cannot be served now. If the server
    // refused a queued request, that means every try, because a try may not overtake. If the server
    // refused a try, a smaller try may still fit.
    this.#rejectTries(REFUSED, ({ count }) => !refused.isTry || count >= refused.count);
    if (this.#mustAskAgain) return;
    this.#link.inbox.listen(this.#route, DEAFNESS);
    // Count the sleep from when we sent the command, and not from its reply. We then wake slightly
    // early, which makes up for the time that the next command takes to reach the server.
    this.#sleep.set(command.sentAt! + Number(sleep) / 1000 + 1, () => this.ask());
  }

  /**
   * Returns the oldest waiting requests, up to and including the one whose count takes their total
   * above the rate limit.
   */
  #nextBatch(): RateRequest[] {
    const batch: RateRequest[] = [];
    let sum = 0;
    for (const { request } of waitersOf(this.requests)) {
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
    const command = this.#link.send(this.#route, `take ${this.#id} ${terms.join(' ')}`);
    this.#commandCount++;
    command.expiry = now() + MAX_HELD;
    return (this.#command = command);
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
      if (this.requests.serve() > 0 && request.count > 0) {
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

  /**
   * Rejects the requests that may not queue (tries) for which `which` returns true. Tries that were
   * made after the last command was sent are left for the next command.
   */
  #rejectTries(reason: unknown, which: (request: RateRequest) => boolean = () => true): void {
    for (const [request, { waiter, commandCount }] of this.#tries) {
      if (commandCount === this.#commandCount) break;
      if (which(request)) this.requests.cancel(waiter, reason);
    }
  }

  /**
   * Handles a failed command. `error` is `undefined` if we dropped the command before sending it.
   */
  async #recover(error: unknown): Promise<void> {
    this.#command = undefined;
    if (error !== undefined) {
      this.#error = error;
      this.#rejectTries(error);
      for (const queue of this.#link.isPassing(error) ? [] : [this.requests, this.pauses]) {
        while (queue.head) queue.cancel(queue.head, error);
      }
      if (this.#isAwaited) await waitUntil(now() + RETRY_DELAY);
    }
    if (this.#isAwaited) return;
    // Nothing is waiting, so stop sending. Our place in the server's line, and any calls that the
    // server counted but we did not make, will expire by themselves.
    this.#ticket = 0;
    this.#correction = NO_CORRECTION;
  }
}
