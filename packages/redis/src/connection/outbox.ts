// We avoid the offline queue, in which a Redis client keeps commands while it is disconnected. A
// command cannot be removed from that queue, the queue floods the server when the connection
// returns, and it keeps the client from closing. So we give a command to the client only when the
// client can send it. Until then the command waits here, in order, where we can still drop it.
//
// There is a separate queue of waiting commands, called a lane, for each Cluster hash tag. So if
// one server of a Cluster is down, the commands for the other servers are not held up.

import { ClientMonitor } from './client-monitor.js';
import { UNSENT, type Command } from './command.js';
import type { Driver } from '../drivers/driver.js';
import { inEmptyContext } from './empty-context.js';
import { clientClosed } from '../errors.js';
import type { Route } from './route.js';
import { BackgroundTimer, now } from './timer.js';

/**
 * How often we read the client's state, in ms. We must poll, because some ways of closing emit no
 * event.
 */
const CHECK_INTERVAL = 100;
/** For how many ms a server may be silent before we ask the client to look for a new master. */
const SILENCE = 1000;
/** The least time between two searches for a new master, in ms. */
const SEEK_INTERVAL = 250;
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
  readonly held: Set<Command>;
  /**
   * Set while commands are failing. Each periodic check then sends just one command (the scout),
   * and the others wait until a command succeeds.
   */
  failure?: { error: unknown; time: number } | undefined;
  hasScout?: boolean;
}

/**
 * Decides when each command is given to the client, and rejects the commands that can never be
 * sent.
 */
export class Outbox {
  readonly #driver: Driver;
  readonly #transmit: (command: Command) => void;
  readonly #lanes = new Map<string, Lane>();
  readonly #inFlight = new Set<Command>();
  readonly #timer = new BackgroundTimer();
  readonly #monitor: ClientMonitor;
  #nextSeek = 0;
  /**
   * When a client with no offline queue last refused a command. We keep listening to the client's
   * events for a while after that, because the caller is likely to retry.
   */
  #refusedAt = -Infinity;

  constructor(driver: Driver, transmit: (command: Command) => void) {
    this.#driver = driver;
    this.#transmit = transmit;
    this.#monitor = new ClientMonitor(driver, this.#check, this.#onDrop);
  }

  add(command: Command): void {
    if (command.isWithdrawn) return command.reject(UNSENT);
    const { route } = command;
    const state = this.#driver.state(route);
    if (state === 'closed') return command.reject(this.#closedError());
    this.#watch();
    if (state === 'refusing') return this.#refuse(command);
    if (state === 'up' && !this.#lanes.has(route.tag)) return this.#send(command);
    const lane = this.#laneOf(route);
    command.heldIn = lane.held.add(command);
    this.#timer.keepAlive();
    this.#flush(route.tag, lane);
  }

  /** Call this when the server has replied to `command`. */
  settleAnswered(command: Command): void {
    this.#monitor.hasWorked = true;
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

  /** Why commands on `route` are not getting through, if that is known. */
  problemOf(route: Route): unknown {
    if (this.#driver.state(route) === 'up') return this.#lanes.get(route.tag)?.failure?.error;
    const error = this.#monitor.error ?? this.#driver.lastError?.(route);
    return error ?? new Error('The Redis client is not connected');
  }

  #laneOf({ tag }: Route): Lane {
    let lane = this.#lanes.get(tag);
    if (!lane) this.#lanes.set(tag, (lane = { held: new Set() }));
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
    const refusal = this.#monitor.refusalOf(command.route);
    if (refusal) command.reject(refusal);
    else this.#transmit(command);
  }

  #send(command: Command): void {
    if (command.sentAt === undefined) {
      command.sentAt = now();
      command.socket = this.#driver.socket(command.route);
    }
    this.#inFlight.add(command);
    this.#transmit(command);
  }

  #flush(tag: string, lane: Lane): void {
    for (const command of lane.held) {
      if ((lane.failure && lane.hasScout) || this.#driver.state(command.route) !== 'up') return;
      lane.hasScout = true;
      lane.held.delete(command);
      // Whichever request has caused this flush, the command may well be another's.
      inEmptyContext(() => this.#send(command));
    }
    if (!lane.failure || now() - lane.failure.time > FAILURE_MEMORY) this.#lanes.delete(tag);
  }

  #watch(): void {
    if (this.#monitor.isListening) return;
    this.#monitor.start();
    this.#timer.set(now() + CHECK_INTERVAL, this.#check);
  }

  readonly #onDrop = (): void => {
    this.#driver.recall?.();
    if (this.#inFlight.size > 0) this.#timer.keepAlive();
  };

  readonly #check = (): void => {
    if (this.#driver.isClosed()) {
      const error = this.#closedError();
      this.#failUnsendable(() => error);
    } else if (this.#monitor.lastRefusal) {
      this.#failUnsendable((route) => this.#monitor.refusalOf(route));
    }
    const time = now();
    for (const [tag, lane] of this.#lanes) {
      for (const command of lane.held) if (command.expiry <= time) command.withdraw();
      lane.hasScout = false;
      this.#flush(tag, lane);
    }
    if (this.#inFlight.size + this.#lanes.size === 0 && time - this.#refusedAt > FAILURE_MEMORY) {
      this.#timer.clear();
      return this.#monitor.stop();
    }
    this.#timer.set(now() + CHECK_INTERVAL, this.#check);
    const stuck = this.#stuckCommand(time);
    if (!stuck) return;
    // Keep the process alive until our next check. If the client closes in the meantime, only that
    // check would reject the stuck command, and the process could exit with the caller still
    // waiting.
    this.#timer.keepAlive();
    if (time < this.#nextSeek) return;
    this.#nextSeek = time + SEEK_INTERVAL;
    this.#driver.seek(stuck.route);
  };

  /** Returns a command that has not been sent yet, or whose server is down or not answering. */
  #stuckCommand(time: number): Command | undefined {
    for (const { held } of this.#lanes.values()) for (const command of held) return command;
    const [oldest] = this.#inFlight;
    if (!oldest) return undefined;
    const isSilent = time - oldest.sentAt! > SILENCE;
    return isSilent || this.#driver.state(oldest.route) !== 'up' ? oldest : undefined;
  }

  #closedError(): unknown {
    return this.#monitor.lastRefusal ?? clientClosed(this.#monitor.error);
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
