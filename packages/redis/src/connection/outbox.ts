// We avoid the offline queue, in which a Redis client keeps commands while it is disconnected. A
// command cannot be removed from that queue, the queue floods the server when the connection
// returns, and it keeps the client from closing. So we give a command to the client only when the
// client can send it, and we know the facts about its server. Until then the command waits here, in
// order, where we can still drop it.
//
// There is a separate queue of waiting commands, called a lane, for each Cluster hash tag. So if
// one server of a Cluster is down, the commands for the other servers are not held up.

import { AsyncResource } from 'node:async_hooks';
import { ClientMonitor } from './client-monitor.js';
import { UNSENT, type Command } from './command.js';
import type { Driver } from '../drivers/driver.js';
import { clientClosed } from '../errors.js';
import type { Route } from './route.js';
import type { Masters } from '../servers/masters.js';
import type { StandIn } from './stand-in.js';
import { BackgroundTimer, now } from './timer.js';
import { StallDetector, type Pending } from './stall-detector.js';

/**
 * How often we read the client's state, in ms. We must poll, because some ways of closing emit no
 * event.
 */
const CHECK_INTERVAL = 100;
/**
 * How long we remember that a command failed, in ms. This must be longer than the delay before a
 * retry, so that retries still go to a failing server one at a time.
 */
const FAILURE_MEMORY = 1000;

/**
 * The unsent commands whose keys share one Cluster hash tag. A lane exists only while those
 * commands cannot be sent at once.
 */
interface Lane {
  /** The route of the lane's first command. All the lane's routes lead to the same server. */
  readonly route: Route;
  readonly held: Set<Command>;
  /**
   * Set while commands are failing. Each periodic check then sends just one command (the scout),
   * and the others wait until a command succeeds.
   */
  failure?: { error: unknown; time: number } | undefined;
  hasScout?: boolean;
}

/** The parts of a `Link` that its `Outbox` uses. */
export interface OutboxLink {
  readonly standIn: StandIn;
  readonly masters: Masters;
  transmit(command: Command): void;
  /** Whether we hold any lock or item, and so must keep listening to the client. */
  isHolding(): boolean;
  /** Called when one of the client's connections has dropped. */
  onDrop(): void;
}

/**
 * Decides when each command is given to the client, and rejects the commands that can never be
 * sent.
 */
export class Outbox {
  readonly monitor: ClientMonitor;
  readonly #link: OutboxLink;
  readonly #lanes = new Map<string, Lane>();
  readonly #inFlight = new Set<Command>();
  readonly #timer = new BackgroundTimer();
  readonly #stallDetector: StallDetector;
  /**
   * When a client with no offline queue last refused a command. We keep listening to the client's
   * events for a while after that, because the caller is likely to retry.
   */
  #refusedAt = -Infinity;

  constructor(link: OutboxLink) {
    this.#link = link;
    this.monitor = new ClientMonitor(link.standIn, this.#onReady, this.#onDrop);
    this.#stallDetector = new StallDetector(link.standIn, () => this.#listPending());
  }

  /** Whether no command is in flight. */
  get isIdle(): boolean {
    return this.#inFlight.size === 0;
  }

  add(command: Command): void {
    if (command.isWithdrawn) return command.reject(UNSENT);
    const { route } = command;
    const state = this.#driver.state(route);
    if (state === 'closed') return command.reject(this.#closedError());
    this.watch();
    if (state === 'refusing') return this.#refuse(command);
    if (state === 'up' && !this.#lanes.has(route.tag) && this.#trySend(command)) return;
    const lane = this.#laneOf(route);
    command.heldIn = lane.held.add(command);
    command.scope = new AsyncResource('asyncex');
    this.#timer.keepAlive();
    this.#flush(route.tag, lane);
  }

  /** Call this when the server has replied to `command`. */
  settleAnswered(command: Command): void {
    this.monitor.onAnswer(command.route);
    this.settle(command);
  }

  /**
   * Call this when `command` is no longer in flight. Pass `failure` if it failed with an error that
   * may go away.
   */
  settle(command: Command, failure?: unknown): void {
    if (!this.#inFlight.delete(command)) return;
    const { route } = command;
    if (failure !== undefined) {
      this.#laneOf(route).failure = { error: failure, time: now() };
      return;
    }
    const lane = this.#lanes.get(route.tag);
    if (!lane) return;
    lane.failure = undefined;
    this.#flush(route.tag, lane);
  }

  /** Sends the waiting commands that can go now. */
  flushAll(): void {
    for (const [tag, lane] of this.#lanes) this.#flush(tag, lane);
  }

  /** Call this when another client has taken over. The commands in flight are sent again on it. */
  onSwitch(): void {
    this.monitor.stop();
    this.watch();
    this.#stallDetector.reset();
    const commands = [...this.#inFlight];
    this.#inFlight.clear();
    for (const lane of this.#lanes.values()) lane.failure = undefined;
    for (const command of commands) {
      command.abandonCopy();
      this.add(command);
    }
    this.flushAll();
  }

  /** Why commands on `route` are not getting through, if that is known. */
  problemOf(route: Route): unknown {
    if (this.#driver.state(route) === 'up') return this.#lanes.get(route.tag)?.failure?.error;
    const error = this.monitor.error ?? this.#driver.lastError?.(route);
    return error ?? new Error('The Redis client is not connected');
  }

  /** Listens to the client until no command is pending and nothing is held. */
  watch(): void {
    if (this.monitor.isListening) return;
    this.monitor.start();
    this.#timer.set(now() + CHECK_INTERVAL, this.#check);
  }

  get #driver(): Driver {
    return this.#link.standIn.driver;
  }

  #laneOf(route: Route): Lane {
    let lane = this.#lanes.get(route.tag);
    if (!lane) this.#lanes.set(route.tag, (lane = { route, held: new Set() }));
    return lane;
  }

  /**
   * Fails a command when the client is disconnected and its offline queue is turned off, because a
   * user who turns that queue off wants errors at once. If we know why the server refuses to
   * connect, we reject with that reason. Otherwise we pass the command to the client, which rejects
   * it with an error that says only that the client is offline.
   */
  #refuse(command: Command): void {
    this.#refusedAt = now();
    const refusal = this.monitor.refusalOf(command.route);
    if (refusal) command.reject(refusal);
    else this.#link.transmit(command);
  }

  /**
   * Sends the command, or rejects it if the server cannot meet its needs. Returns false if the
   * command must wait for the facts about the server.
   */
  #trySend(command: Command): boolean {
    const { route, scope } = command;
    const socket = this.#driver.socket(route);
    const time = now();
    try {
      command.master = this.#link.masters.admit(command, socket, time);
    } catch (refusal) {
      command.reject(refusal);
      return true;
    }
    if (!command.master) return false;
    if (command.sentAt === undefined) {
      command.sentAt = time;
      command.socket = socket;
    }
    this.#inFlight.add(command);
    command.scope = undefined;
    // Whichever request has caused a waiting command to be sent, that command may be another's.
    if (scope) scope.runInAsyncScope(() => this.#link.transmit(command));
    else this.#link.transmit(command);
    return true;
  }

  #flush(tag: string, lane: Lane): void {
    for (const command of lane.held) {
      if ((lane.failure && lane.hasScout) || this.#driver.state(command.route) !== 'up') return;
      if (!this.#trySend(command)) return;
      lane.hasScout = true;
      lane.held.delete(command);
    }
    if (!lane.failure || now() - lane.failure.time > FAILURE_MEMORY) this.#lanes.delete(tag);
  }

  readonly #onReady = (): void => {
    for (const lane of this.#lanes.values()) lane.hasScout = false;
    this.flushAll();
  };

  readonly #onDrop = (): void => {
    this.#driver.recall?.();
    if (this.#inFlight.size > 0) this.#timer.keepAlive();
    this.#link.onDrop();
  };

  readonly #check = (): void => {
    const isClosed = this.#driver.isClosed();
    if (isClosed) {
      const error = this.#closedError();
      this.#failUnsendable(() => error);
      this.#link.masters.abandonInquiries();
    } else if (this.monitor.lastRefusal) {
      this.#failUnsendable((route) => this.monitor.refusalOf(route));
    }
    const time = now();
    for (const [tag, lane] of this.#lanes) {
      for (const command of lane.held) if (command.expiry <= time) command.withdraw();
      lane.hasScout = false;
      this.#flush(tag, lane);
    }
    const hasCommands = this.#inFlight.size + this.#lanes.size > 0;
    const isAwaiting = this.#link.masters.inquiries.length > 0 || this.#link.isHolding();
    if (!hasCommands && (isClosed || !isAwaiting) && time - this.#refusedAt > FAILURE_MEMORY) {
      this.#timer.clear();
      this.#stallDetector.reset();
      return this.monitor.stop();
    }
    this.#timer.set(now() + CHECK_INTERVAL, this.#check);
    const isStuck = this.#stallDetector.check();
    // Keep the process alive until our next check. If the client closes in the meantime, only that
    // check would reject a waiting command, and the process could exit with the caller still
    // waiting.
    const isWaiting = [...this.#lanes.values()].some(({ held }) => held.size > 0);
    if (isWaiting || (isStuck && hasCommands)) this.#timer.keepAlive();
  };

  /** The oldest command in flight, each `INFO` in flight, and each lane whose server is down. */
  #listPending(): Pending[] {
    const [oldest] = this.#inFlight;
    const cutOff = [...this.#lanes.values()].filter(
      ({ held, route }) => held.size > 0 && this.#driver.state(route) !== 'up',
    );
    // An `INFO` behind other commands is not stuck for as long as those are being answered.
    const isBehind = (route: Route): boolean =>
      oldest !== undefined && this.#driver.socket(route) === this.#driver.socket(oldest.route);
    const inquiries = this.#link.masters.inquiries.filter(({ route }) => !isBehind(route));
    return [...(oldest ? [oldest] : []), ...inquiries, ...cutOff];
  }

  #closedError(): unknown {
    return this.monitor.lastRefusal ?? clientClosed(this.monitor.error);
  }

  /**
   * For each command whose server is not connected, calls `errorOf`. If that returns an error, the
   * command is rejected with it.
   */
  #failUnsendable(errorOf: (route: Route) => unknown): void {
    for (const commands of [this.#inFlight, ...[...this.#lanes.values()].map(({ held }) => held)]) {
      for (const command of commands) {
        const error = this.#driver.state(command.route) !== 'up' && errorOf(command.route);
        if (!error) continue;
        command.reject(error);
        command.withdraw();
        commands.delete(command);
      }
    }
  }
}
