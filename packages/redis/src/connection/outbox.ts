// A client's offline queue cannot be edited, floods the server when it returns and keeps the client
// from closing. So a command is given to the client only when it can be sent. Until then it is held
// here, in order, where it can be withdrawn.
//
// There is a lane for each hash tag, since in a Cluster one server can be down while the rest work.

import { ClientMonitor } from './client-monitor.js';
import type { Command } from './command.js';
import type { Driver } from '../drivers/driver.js';
import { clientClosed } from '../errors.js';
import type { Route } from './route.js';
import { now, Timer } from './timer.js';

/** How often the client's state is read, in ms. No event tells of every way that it can close. */
const CHECK_INTERVAL = 100;
/** For how many ms a server may be silent before the client is told to look for a successor. */
const SILENCE = 1000;
/** The least time between two such searches, in ms. */
const SEEK_INTERVAL = 250;
/** How long a failure is remembered, in ms: longer than its senders wait to try again. */
const FAILURE_MEMORY = 1000;

/** The commands of one hash tag. It exists only while they cannot simply be sent. */
interface Lane {
  readonly held: Set<Command>;
  /** While commands are failing, one goes ahead at each check and the rest wait for its success. */
  failure?: { error: unknown; time: number } | undefined;
  hasScout?: boolean;
}

/** Decides when each command is given to the client, and fails those that it can never send. */
export class Outbox {
  readonly #driver: Driver;
  readonly #transmit: (command: Command) => void;
  readonly #lanes = new Map<string, Lane>();
  readonly #inFlight = new Set<Command>();
  readonly #timer = new Timer({ keepsAlive: false });
  readonly #monitor: ClientMonitor;
  #nextSeek = 0;
  /** When a client without an offline queue last failed a command. Its sender may soon try again. */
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

  /** The server has replied to `command`. */
  settleAnswered(command: Command): void {
    this.#monitor.hasWorked = true;
    this.settle(command);
  }

  /** The client is done with `command`. `failure` is its error, if a later try may do better. */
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
   * A user who turns the offline queue off wants an error at once. The client's error says only that it
   * is offline, so if the server has been refusing to let it connect, this gives the server's error.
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
    // If the client closes now, only the next check will settle it.
    this.#timer.keepAlive();
    if (time < this.#nextSeek) return;
    this.#nextSeek = time + SEEK_INTERVAL;
    this.#driver.seek(stuck.route);
  };

  /** A command that is held back, or whose server is down or silent. */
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

  /** Rejects every command whose server the client is not connected to, if `errorOf` gives an error. */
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
