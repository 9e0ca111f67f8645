import { randomBytes } from 'node:crypto';
import { Deadline, type WaitContext } from '@asyncex/core/internal';
import { driverOf, type RedisClient } from '../drivers/client.js';
import { Command, wordsOf } from './command.js';
import { SideConnections } from './side-connections.js';
import type { Driver, Item } from '../drivers/driver.js';
import { clientClosed, messageOf, withCause } from '../errors.js';
import { isLasting, withAdvice, WRITE_TO_REPLICA, type ClientKind } from './faults.js';
import { Holds } from './holds.js';
import { Inbox } from './inbox.js';
import { ExpiryPoller } from './expiry-poller.js';
import { Outbox } from './outbox.js';
import type { ServerNeeds } from '../options.js';
import type { Master } from '../servers/master.js';
import { Masters } from '../servers/masters.js';
import { Sentinels } from '../servers/sentinels.js';
import { retry } from './retry.js';
import { NAMESPACE, type Route } from './route.js';
import { StandIn } from './stand-in.js';
import { now, Timer } from './timer.js';
import { Transmitter } from './transmitter.js';

/**
 * If a wait times out and its command has had no answer for this many ms, the `cause` of the
 * `TimeoutError` says that Redis has not answered.
 */
const SLOW_ANSWER = 250;

/** One lock, queue or rate limiter on the server, as a command to it needs to know it. */
export interface Target {
  readonly link: Link;
  readonly route: Route;
  /** The state that the primitive's local wait queues share. */
  readonly context: WaitContext;
  /** How many ms the server keeps what this process has stored, unless it is renewed. */
  readonly lease: number;
  readonly needs: ServerNeeds;
  /** The primitive's name in error messages. */
  readonly label: string;
}

/** The options of {@link Link.request}. */
export interface RequestOptions {
  readonly items?: Item[];
  /**
   * Whether to retry if the client refused to take the command. That means that the user has turned
   * off the client's offline queue, and so wants errors at once. Default false.
   */
  readonly retriesOffline?: boolean | undefined;
}

const links = /* @__PURE__ */ new WeakMap<RedisClient, Link>();

/**
 * Carries all our traffic through one of the user's clients. Every primitive that uses that client
 * shares this object.
 */
export class Link {
  readonly inbox: Inbox;
  readonly expiryPoller = new ExpiryPoller();
  readonly holds: Holds;
  readonly #standIn: StandIn;
  readonly #masters: Masters;
  readonly #outbox: Outbox;
  readonly #id = randomBytes(12).toString('base64url');
  #ids = 0;
  #echoes = 0;
  #kind: ClientKind;

  static of(client: RedisClient): Link {
    let link = links.get(client);
    if (!link) links.set(client, (link = new Link(driverOf(client))));
    return link;
  }

  private constructor(user: Driver) {
    const standIn = new StandIn(user, {
      findMaster: () => sentinels?.findMaster(),
      isIdle: () => this.#outbox.isIdle,
      // A copy meets a wrong password sooner than a client that seldom tries to reconnect. But a
      // Cluster copy that connects during an outage can also fail with a `TypeError` of its own.
      onError: (error) => {
        const isRefused = isLasting(error, user.topology) && !(error instanceof TypeError);
        if (isRefused) this.#outbox.monitor.note(error);
      },
      onSwitch: () => {
        masters.abandonInquiries();
        this.#outbox.onSwitch();
        sideConnections.dropAll();
        this.holds.renew(() => true);
      },
    });
    const sideConnections = new SideConnections(standIn);
    // The connections to the sentinels are kept apart, because they outlive a change of master.
    const sentinels: Sentinels | undefined =
      user.sentinels && new Sentinels(user.sentinels, new SideConnections(standIn));
    const masters: Masters = new Masters(
      standIn,
      {
        sideConnections,
        sentinels,
        reread: (route) => masters.reread(route),
        leave: (route, master) => this.#leave(route, master),
      },
      () => this.#outbox.flushAll(),
    );
    const transmitter = new Transmitter(standIn, {
      onAnswer: (command) => {
        if (this.#kind === 'single' && command.master?.facts.isMaster)
          this.#kind = 'any that has worked';
        this.#outbox.settleAnswered(command);
      },
      onUnrun: (command) => {
        this.#outbox.settle(command);
        this.#outbox.add(command);
      },
      onFailure: (command, error) => {
        command.reject(this.#explain(error, command.route, command.master));
        this.#outbox.settle(command, this.isPassing(error) ? error : undefined);
      },
    });
    this.#kind = user.topology;
    this.#standIn = standIn;
    this.#masters = masters;
    this.#outbox = new Outbox({
      standIn,
      masters,
      transmit: (command) => transmitter.transmit(command),
      isHolding: () => !this.holds.isEmpty,
      onDrop: () => this.holds.renew((route) => standIn.driver.state(route) !== 'up'),
    });
    this.holds = new Holds(() => this.#outbox.watch());
    const channels = { own: `${NAMESPACE}:wake:${this.#id}`, shared: `${NAMESPACE}:wake:all` };
    this.inbox = new Inbox(sideConnections, channels, (route) =>
      this.sendAnyway(route, `ping ${this.#id}`),
    );
  }

  /**
   * Returns a globally unique id for a request, such as a wait for a lock. The part before the
   * colon identifies this client, so that a Lua script knows on which channel to notify the
   * request.
   */
  newId(): string {
    return `${this.#id}:${++this.#ids}`;
  }

  /**
   * Runs the target's Lua script with `words` as its argument, as soon as the client can send it.
   * If the server does not meet the target's needs, the command fails without being sent.
   */
  send({ route, needs }: Target, words: string, items?: Item[]): Command {
    return this.#add(new Command(route, this.#newEcho(), words, items, needs));
  }

  /**
   * Like `send`, whatever the server's settings. This is for a command that keeps or ends what we
   * already have, which must go on if those settings change.
   */
  sendAnyway(route: Route, words: string, items?: Item[]): Command {
    return this.#add(new Command(route, this.#newEcho(), words, items));
  }

  /**
   * Runs a command that the server answers at once, such as `status`, and waits out faults that
   * pass. Rejects with a `TimeoutError` if there is no answer within the target's lease. The
   * command must be safe to run twice.
   */
  async request(
    target: Target,
    words: string,
    { items, retriesOffline = false }: RequestOptions = {},
  ): Promise<{ words: string[]; items: Buffer[] | undefined }> {
    const { route, lease, label } = target;
    const deadline = new Deadline();
    const timer = new Timer({ keepsAlive: true });
    let command: Command | undefined;
    let lastError: unknown;
    const attempt = (): Promise<string[]> => {
      command = this.send(target, words, items);
      return command.reply;
    };
    const shouldRetry = (error: unknown): boolean => {
      lastError = error;
      if (!this.isPassing(error) || command?.isWithdrawn !== false) return false;
      return command.sentAt !== undefined || retriesOffline;
    };
    try {
      const reply = await new Promise<string[]>((resolve, reject) => {
        deadline.start(label, undefined, lease, (timeout) =>
          reject(withCause(timeout as Error, this.problemOf(route, command) ?? lastError)),
        );
        retry(attempt, { lease, timer, shouldRetry }).then(resolve, reject);
      });
      return { words: reply, items: command!.replyItems };
    } catch (error) {
      command?.withdraw();
      return deadline.throw(error);
    } finally {
      deadline.stop();
      timer.clear();
    }
  }

  /** Whether a write that the server has just answered counts without a call of `confirm`. */
  isSettled({ route, needs }: Target): boolean {
    return this.#masters.peek(route)?.mustConfirm(needs) === false;
  }

  /**
   * Resolves once a write that the server has answered is as safe from a failover as the target
   * needs. `words` is a command that writes something, and from whose reply `hasWrite` can tell
   * whether the server has the earlier write. If this rejects, the write must be made again.
   */
  async confirm(
    { route, needs, lease }: Target,
    words: string,
    hasWrite: (reply: string[], master: Master) => boolean,
  ): Promise<void> {
    const master = await this.#masters.find(route);
    if (!master.mustConfirm(needs)) return;
    const echo = this.#newEcho();
    let reply: unknown;
    try {
      reply = await master.confirm({ route, line: echo + words }, needs, lease);
    } catch (error) {
      throw this.#explain(error, route, master);
    }
    if (hasWrite(wordsOf(reply, echo), master)) return;
    this.#masters.reread(route);
    throw new Error('The write did not reach the current master');
  }

  /**
   * Like `confirm`, for a write that no caller is waiting for, such as a release. This costs almost
   * nothing, because it does not look for the write. It only rejects if `master`, which answered the
   * write, turns out to have been replaced.
   */
  confirmLazily(target: Target, master: Master): Promise<void> {
    return master.outlasts(() =>
      this.confirm(target, `ping ${this.#id}`, (_, current) => current === master),
    );
  }

  /** The route's server as it was when we last looked. */
  latestMaster(route: Route): Master | undefined {
    return this.#masters.latest(route);
  }

  /** Whether a call may have to wait for a replica that has stopped answering. */
  mayStall({ needs }: Target): boolean {
    return needs.replicas === 'auto' && this.#masters.hasBacklog;
  }

  /** Whether the client can send a command to the route's server now. */
  isConnected(route: Route): boolean {
    return this.#standIn.driver.state(route) === 'up';
  }

  /** Whether the client has closed and will not reconnect. */
  get isClosed(): boolean {
    return this.#standIn.user.isClosed();
  }

  /**
   * Whether a command that failed with `error` may succeed later without the user changing
   * anything.
   */
  isPassing(error: unknown): boolean {
    return !this.isClosed && !isLasting(error, this.#kind);
  }

  /**
   * Returns what is wrong with the connection to the route's server, if anything. `pending` is a
   * command that is waiting for its reply.
   */
  problemOf(route: Route, pending: Command | undefined): unknown {
    const reading = pending?.isHeld ? this.#masters.progressOf(route) : undefined;
    const problem = this.#outbox.problemOf(route) ?? reading?.error;
    const silence = Math.round(now() - (pending?.sentAt ?? reading?.sentAt ?? now()));
    if (problem !== undefined || silence < SLOW_ANSWER) return problem;
    return new Error(`Redis has not answered for ${silence} ms`);
  }

  #add(command: Command): Command {
    this.#outbox.add(command);
    return command;
  }

  /** Adds advice to an error of a command for `master`, and leaves that server if it is a replica. */
  #explain(error: unknown, route: Route, master: Master | undefined): unknown {
    // A Sentinel client of `redis` fails in this way if it is closed while it is retrying a command.
    if (error instanceof TypeError && this.isClosed) return clientClosed(error);
    const isDemoted = WRITE_TO_REPLICA.test(messageOf(error)) && this.isPassing(error);
    if (isDemoted && master) this.#leave(route, master);
    return withAdvice(error, this.#kind, route.keys[0]);
  }

  /** Looks for the server that has taken over from `master`. */
  #leave(route: Route, master: Master): void {
    const { driver, user } = this.#standIn;
    // A Cluster client usually follows a failover by itself. But if it has marked a connection as
    // read-only, a former master runs the script instead of redirecting it, and refuses its first
    // write. The client then never learns that its map of the Cluster's slots is out of date.
    if (user.topology === 'cluster') return driver.seek(route);
    this.#standIn.seek(route, ({ runId }) => {
      const isAnother = runId === undefined || runId !== master.facts.runId;
      return isAnother && (this.#masters.peek(route) ?? master) === master;
    });
  }

  #newEcho(): string {
    return `${this.#id}${++this.#echoes} `;
  }
}
