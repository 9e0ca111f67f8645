import { RECALLED } from '../drivers/driver.js';
import { messageOf, withCause } from '../errors.js';
import type { Command } from './command.js';
import { isLasting } from './faults.js';
import type { Script } from './script.js';
import type { DriverSource } from './stand-in.js';
import { now } from './timer.js';

/**
 * After this many `NOSCRIPT` errors, a command is resent with the script's source, instead of
 * relying on another command to upload that source.
 */
const MAX_MISSES = 3;

const NODE_LOST = 'The connection to the Cluster node that has these keys was lost';

/** The ways in which one transmission of a command can end. */
export interface TransmissionOutcomes {
  /** The server has replied, and the command has been settled with that reply. */
  onAnswer(command: Command): void;
  /** The command has not run, and should be sent again at once. */
  onUnrun(command: Command): void;
  onFailure(command: Command, error: unknown): void;
}

/** Gives commands to the client, and uploads their scripts to a server that lacks them. */
export class Transmitter {
  readonly #source: DriverSource;
  readonly #outcomes: TransmissionOutcomes;
  /**
   * For each server and script, when we last sent the script's source. The value is a sequence
   * number from `#transmissions`, which counts every send.
   */
  readonly #uploads = new WeakMap<object, Map<Script, number>>();
  #transmissions = 0;

  constructor(source: DriverSource, outcomes: TransmissionOutcomes) {
    this.#source = source;
    this.#outcomes = outcomes;
  }

  transmit(command: Command): void {
    const number = ++this.#transmissions;
    const withSource = command.misses > 0 && this.#mustUpload(command, number);
    const { route, line } = command.master?.adapt(command) ?? command;
    command.transmission = number;
    // If we have given up on this connection and sent the command again, only that copy counts.
    const onReply = (reply: unknown): void =>
      command.transmission === number ? this.#onReply(command, reply) : command.onLateCopy?.();
    const onError = (error: unknown): void => {
      if (command.transmission === number) this.#onError(command, error);
    };
    try {
      this.#source.driver.run(route, line, withSource, command.items).then(onReply, onError);
    } catch (error) {
      // Report the error in a microtask. Our caller may be a timer, or a loop over the unsent
      // commands, and neither expects the command to fail synchronously.
      queueMicrotask(() => onError(error));
    }
  }

  /**
   * Whether the command must be resent with the script's source. A server forgets its scripts when
   * it restarts or fails over, and then every command in flight gets `NOSCRIPT`. The first of those
   * commands to be resent carries the source. The others follow on the same socket, so the server
   * has the script by the time they arrive.
   */
  #mustUpload({ route, misses, transmission }: Command, number: number): boolean {
    const server = this.#source.driver.server(route);
    const uploads = this.#uploads.get(server) ?? new Map<Script, number>();
    if (transmission < (uploads.get(route.script) ?? 0) && misses < MAX_MISSES) return false;
    this.#uploads.set(server, uploads.set(route.script, number));
    return true;
  }

  #onReply(command: Command, reply: unknown): void {
    const { route, socket } = command;
    // `sentAt` is unset if we gave the command to an offline client, expecting a refusal, and the
    // client connected just in time to send it.
    command.sentAt ??= now();
    command.mayBeRepeat = !socket || socket !== this.#source.driver.socket(route);
    try {
      command.answer(reply);
    } catch (error) {
      command.reject(error);
    }
    this.#outcomes.onAnswer(command);
  }

  #onError(command: Command, error: unknown): void {
    const isMiss = messageOf(error).startsWith('NOSCRIPT');
    if (isMiss) command.misses++;
    if (isMiss || error === RECALLED) this.#outcomes.onUnrun(command);
    else if (!this.#mayBeOfAnotherNode(command, error)) this.#outcomes.onFailure(command, error);
    else this.#outcomes.onFailure(command, withCause(new Error(NODE_LOST), error));
  }

  /**
   * A Cluster client that loses a node sends that node's commands to the other nodes at random. A
   * refusal from one of those, such as a wrong password, says nothing about the command's own node.
   */
  #mayBeOfAnotherNode({ route, socket }: Command, error: unknown): boolean {
    const { driver } = this.#source;
    if (driver.topology !== 'cluster' || !socket || !isLasting(error, 'cluster')) return false;
    return socket !== driver.socket(route) || driver.state(route) === 'queueing';
  }
}
