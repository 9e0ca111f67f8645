// We avoid the client's offline queue. A command cannot be removed from it, it floods the server
// when the connection returns, and it keeps the client from closing. So we give a command to the
// client only when the client can send it. Until then the command waits here, in order, where it
// can still be withdrawn.
//
// Commands wait in a separate queue, called a lane, for each hash tag. That is because in a
// Cluster, one server can be down while the others work.

import { ClientMonitor } from './client-monitor.js';
import type { Command } from './command.js';
import type { Driver } from '../drivers/driver.js';
import { clientClosed } from '../errors.js';
import type { Route } from './route.js';
import { now, Timer } from './timer.js';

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
 * How long we remember a failed command, in ms. It must be longer than the delay before a retry.
 */
const FAILURE_MEMORY = 1000;

/**
 * The waiting commands of one hash tag. A lane exists only while its commands cannot be sent at
 * once.
 */
interface Lane {
  readonly held: Set<Command>;
  /**
   * Set while commands are failing. At each check, one command (the scout) is then sent, and the
   * rest wait until it succeeds.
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
  readonly #timer = new Timer({ keepsAlive: false });
  readonly #monitor: ClientMonitor;
  #nextSeek = 0;
  /**
   * When a client with no offline queue last refused a command. We keep listening for a while,
   * because a retry is likely.
   */
  #refusedAt = -Infinity;

  constructor(driver: Driver, transmit: (command: Command) => void) {
    this.#driver = driver;
    this.#transmit = transmit;
    this.#monitor = new ClientMonitor(driver, this.#check, this.#onDrop);
  }

  add(command: Command): void {
    if (command.isWithdrawn) return command.reject(undefined);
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
   * Fails a command for a disconnected client whose offline queue is turned off, because that user
   * wants errors at once. The client's own error says only that it is offline. So if we know why
   * the server refuses to connect, we give that error instead.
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
      this.#send(command);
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
    // Keep the process alive. If the client closes now, only our next check would reject the stuck
    // command.
    this.#timer.keepAlive();
    if (time < this.#nextSeek) return;
    this.#nextSeek = time + SEEK_INTERVAL;
    this.#driver.seek(stuck.route);
  };

  /** Returns a command that is waiting here, or whose server is down or silent. */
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
   * Rejects each command whose server is not connected, with the error that `errorOf` returns for
   * it, if any.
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
