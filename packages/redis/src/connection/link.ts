import { randomBytes } from 'node:crypto';
import { timedOut } from '@asyncex/core/internal';
import { driverOf, type RedisClient } from '../drivers/client.js';
import { Command, wordsOf } from './command.js';
import { SideConnections } from './side-connections.js';
import { RECALLED, type Driver, type Item } from '../drivers/driver.js';
import { messageOf, withCause } from '../errors.js';
import { isLasting, withAdvice, WRITE_TO_REPLICA } from './faults.js';
import { Inbox } from './inbox.js';
import { ExpiryPoller } from './expiry-poller.js';
import { Outbox } from './outbox.js';
import { Replication } from './replication.js';
import { NAMESPACE, type Route } from './route.js';
import type { Script } from './script.js';
import { now, Timer } from './timer.js';

/**
 * If a command has had no answer for this many ms, a `TimeoutError` gives that silence as its
 * `cause`.
 */
const SLOW_ANSWER = 250;
/**
 * After this many `NOSCRIPT` errors, a command sends the script's source itself, instead of relying
 * on another command to do so.
 */
const MAX_MISSES = 3;

const links = /* @__PURE__ */ new WeakMap<RedisClient, Link>();

/**
 * Carries all our traffic through one of the user's clients. Every primitive that uses that client
 * shares this object.
 */
export class Link {
  readonly inbox: Inbox;
  readonly expiryPoller = new ExpiryPoller();
  readonly #driver: Driver;
  readonly #outbox: Outbox;
  readonly #replication: Replication;
  readonly #id = randomBytes(12).toString('base64url');
  /**
   * For each server and script, the sequence number of the last transmission that included the
   * script's source.
   */
  readonly #uploads = new WeakMap<object, Map<Script, number>>();
  #ids = 0;
  #echoes = 0;
  #transmissions = 0;

  static of(client: RedisClient): Link {
    let link = links.get(client);
    if (!link) links.set(client, (link = new Link(driverOf(client))));
    return link;
  }

  private constructor(driver: Driver) {
    const sideConnections = new SideConnections(driver);
    this.#driver = driver;
    this.#outbox = new Outbox(driver, (command) => this.#transmit(command));
    this.#replication = new Replication(driver, sideConnections);
    this.inbox = new Inbox(sideConnections, `${NAMESPACE}:wake:${this.#id}`, (route) =>
      this.send(route, `ping ${this.#id}`),
    );
  }

  /**
   * Returns a globally unique id for a wait or a hold. The part before the colon tells a script
   * which channel to send pushes to.
   */
  newId(): string {
    return `${this.#id}:${++this.#ids}`;
  }

  /** Runs the route's script with `words`, as soon as the client is able to send the command. */
  send(route: Route, words: string, items?: Item[]): Command {
    const command = new Command(route, this.#newEcho(), words, items);
    this.#outbox.add(command);
    return command;
  }

  /**
   * Waits for the reply to `command`. Rejects with a `TimeoutError` for `label` after `timeout` ms.
   */
  async within(timeout: number, label: string, command: Command): Promise<string[]> {
    const timer = new Timer({ keepsAlive: true });
    timer.set(now() + timeout, () => {
      command.reject(withCause(timedOut(label, timeout), this.problemOf(command.route, command)));
      command.withdraw();
    });
    return command.reply.finally(() => timer.clear());
  }

  /**
   * Runs a command that writes. Rejects unless `replicas` replicas confirm the write within `ms`.
   */
  async replicate(route: Route, words: string, replicas: number, ms: number): Promise<string[]> {
    const echo = this.#newEcho();
    try {
      return wordsOf(await this.#replication.run(route, echo + words, replicas, ms), echo);
    } catch (error) {
      throw withAdvice(error, this.#driver.topology);
    }
  }

  /** Whether the client has closed and will not reconnect. */
  get isClosed(): boolean {
    return this.#driver.isClosed();
  }

  /**
   * Whether a command that failed with `error` may succeed later without the user changing
   * anything.
   */
  isPassing(error: unknown): boolean {
    return !this.isClosed && !isLasting(error, this.#driver.topology);
  }

  /**
   * Returns what is wrong with the connection to the route's server, if anything. `pending` is a
   * command that is waiting for its reply.
   */
  problemOf(route: Route, pending: Command | undefined): unknown {
    const problem = this.#outbox.problemOf(route);
    const silence = Math.round(now() - (pending?.sentAt ?? now()));
    if (problem !== undefined || silence < SLOW_ANSWER) return problem;
    return new Error(`Redis has not answered for ${silence} ms`);
  }

  /**
   * Whether a Cluster client sent a command to a former master. Such a node does not redirect a
   * connection that the client has marked as read-only. It runs the script and refuses the first
   * write, so the client never learns that its map of the slots is out of date.
   */
  #isMisrouted(error: unknown): boolean {
    return this.#driver.topology === 'cluster' && WRITE_TO_REPLICA.test(messageOf(error));
  }

  #newEcho(): string {
    return `${this.#id}${++this.#echoes} `;
  }

  #transmit(command: Command): void {
    const number = ++this.#transmissions;
    const withSource = command.misses > 0 && this.#mustUpload(command, number);
    command.transmission = number;
    const onError = (error: unknown): void => this.#onError(command, error);
    try {
      const reply = this.#driver.run(command.route, command.line, withSource, command.items);
      reply.then((text) => this.#onReply(command, text), onError);
    } catch (error) {
      // Report the error in a microtask, because our caller may be a timer, or the outbox in the
      // middle of its loop.
      queueMicrotask(() => onError(error));
    }
  }

  /**
   * Whether this transmission must include the script's source. A server forgets its scripts when
   * it restarts or fails over, and then every command in flight gets `NOSCRIPT`. The first of them
   * to be resent carries the source. The others follow it on the same socket, so they need not.
   */
  #mustUpload({ route, misses, transmission }: Command, number: number): boolean {
    const server = this.#driver.server(route);
    const uploads = this.#uploads.get(server) ?? new Map<Script, number>();
    if (transmission < (uploads.get(route.script) ?? 0) && misses < MAX_MISSES) return false;
    this.#uploads.set(server, uploads.set(route.script, number));
    return true;
  }

  #onReply(command: Command, reply: unknown): void {
    // A command that we expected an offline client to refuse can succeed, if the client connected
    // just in time.
    command.sentAt ??= now();
    command.mayBeRepeat = !command.socket || command.socket !== this.#driver.socket(command.route);
    try {
      command.answer(reply);
    } catch (error) {
      command.reject(error);
    }
    this.#outbox.settleAnswered(command);
  }

  #onError(command: Command, error: unknown): void {
    const isMiss = messageOf(error).startsWith('NOSCRIPT');
    if (isMiss) command.misses++;
    if (isMiss || error === RECALLED) {
      this.#outbox.settle(command);
      return this.#outbox.add(command);
    }
    if (this.#isMisrouted(error)) this.#driver.seek(command.route);
    command.reject(withAdvice(error, this.#driver.topology));
    this.#outbox.settle(command, this.isPassing(error) ? error : undefined);
  }
}
