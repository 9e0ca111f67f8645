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

/** A command that has had no answer for this many ms is worth naming as a timeout's cause. */
const SLOW_ANSWER = 250;
/** A command that misses the script this often stops counting on the uploads of others. */
const MAX_MISSES = 3;

const links = /* @__PURE__ */ new WeakMap<RedisClient, Link>();

/** All that goes between one client and the server, for any script and any keys. */
export class Link {
  readonly inbox: Inbox;
  readonly expiryPoller = new ExpiryPoller();
  readonly #driver: Driver;
  readonly #outbox: Outbox;
  readonly #replication: Replication;
  readonly #id = randomBytes(12).toString('base64url');
  /** For each server and script, the number of the transmission that last carried the source. */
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

  /** An id that nothing else has. A script finds the channel to wake it on from its first part. */
  newId(): string {
    return `${this.#id}:${++this.#ids}`;
  }

  /** Runs a command of the route's script, as soon as the client can send it. */
  send(route: Route, words: string, items?: Item[]): Command {
    const command = new Command(route, this.#newEcho(), words, items);
    this.#outbox.add(command);
    return command;
  }

  /** The reply to `command`, or after `timeout` ms a `TimeoutError` for `label`. */
  async within(timeout: number, label: string, command: Command): Promise<string[]> {
    const timer = new Timer({ keepsAlive: true });
    timer.set(now() + timeout, () => {
      command.reject(withCause(timedOut(label, timeout), this.problemOf(command.route, command)));
      command.withdraw();
    });
    return command.reply.finally(() => timer.clear());
  }

  /** Runs a command that writes, and rejects unless `replicas` replicas have it within `ms`. */
  async replicate(route: Route, words: string, replicas: number, ms: number): Promise<string[]> {
    const echo = this.#newEcho();
    try {
      return wordsOf(await this.#replication.run(route, echo + words, replicas, ms), echo);
    } catch (error) {
      throw withAdvice(error, this.#driver.topology);
    }
  }

  /** Whether the client has stopped for good. */
  get isClosed(): boolean {
    return this.#driver.isClosed();
  }

  /** Whether a command that failed with `error` may succeed later, with nothing changed by the user. */
  isPassing(error: unknown): boolean {
    return !this.isClosed && !isLasting(error, this.#driver.topology);
  }

  /** What is wrong between here and the route's server, if anything. `pending` awaits its reply. */
  problemOf(route: Route, pending: Command | undefined): unknown {
    const problem = this.#outbox.problemOf(route);
    const silence = Math.round(now() - (pending?.sentAt ?? now()));
    if (problem !== undefined || silence < SLOW_ANSWER) return problem;
    return new Error(`Redis has not answered for ${silence} ms`);
  }

  /**
   * A Cluster's former master does not redirect a connection that the client has marked as a replica's.
   * It runs the script and refuses its first write, so the client never learns that its map is old.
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
      // The caller may be a timer, or the outbox in the middle of a lane.
      queueMicrotask(() => onError(error));
    }
  }

  /**
   * A server forgets its scripts when it restarts or fails over, and then every command on its way
   * misses. The first to come back carries the source. The rest follow it on the same socket.
   */
  #mustUpload({ route, misses, transmission }: Command, number: number): boolean {
    const server = this.#driver.server(route);
    const uploads = this.#uploads.get(server) ?? new Map<Script, number>();
    if (transmission < (uploads.get(route.script) ?? 0) && misses < MAX_MISSES) return false;
    this.#uploads.set(server, uploads.set(route.script, number));
    return true;
  }

  #onReply(command: Command, reply: unknown): void {
    // A client that was expected to refuse it may have connected just in time.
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
