import { createHash, randomBytes } from 'node:crypto';
import { InvalidStateError } from '@asyncex/core';
import { driverOf, type Driver, type RedisClient } from './driver.js';
import { Inbox } from './inbox.js';
import { NAMESPACE, SCRIPT } from './script.js';

/** A reply of the script, split into words. */
export type Reply =
  | [status: 'held', fence: string]
  | [status: 'queued', ticket: string, ms: string]
  | [status: 'mismatch', kind: string]
  | [status: 'refused' | 'released' | 'gone'];

/** An error that the server answered with starts with a code in capitals. */
const REFUSAL = /^[A-Z]{3,} |subscriber mode/;
const PASSING_REFUSAL = /^(BUSY|CLUSTERDOWN|LOADING|MASTERDOWN|TRYAGAIN) /;

const connections = /* @__PURE__ */ new WeakMap<RedisClient, Connection>();

const messageOf = (error: unknown): string => String((error as Error | undefined)?.message);

/** What all the primitives on one client share. */
export class Connection {
  readonly driver: Driver;
  readonly inbox: Inbox;
  readonly #digest = createHash('sha1').update(SCRIPT).digest('hex');
  readonly #id = randomBytes(12).toString('base64url');
  #claims = 0;
  #commands = 0;

  static of(client: RedisClient): Connection {
    let connection = connections.get(client);
    if (!connection) connections.set(client, (connection = new Connection(driverOf(client))));
    return connection;
  }

  private constructor(driver: Driver) {
    this.driver = driver;
    this.inbox = new Inbox(driver, `${NAMESPACE}:wake:${this.#id}`);
  }

  /** An id that no other claim has. The script finds the claim's channel from its first part. */
  newClaimId(): string {
    return `${this.#id}:${++this.#claims}`;
  }

  /** Runs the script, which a server forgets whenever it restarts or fails over. */
  async run(keys: string[], words: string): Promise<Reply> {
    const echo = `${this.#id}${++this.#commands} `;
    const command = echo + words;
    let reply;
    try {
      reply = await this.driver.evalSha(this.#digest, keys, command);
    } catch (error) {
      if (!messageOf(error).startsWith('NOSCRIPT')) throw error;
      reply = await this.driver.eval(SCRIPT, keys, command);
    }
    // A client can be set to return buffers.
    const text = String(reply);
    // A client pairs replies with commands by order alone, and can lose count when it reconnects.
    if (!text.startsWith(echo)) {
      throw new InvalidStateError('The Redis client returned the reply to another command');
    }
    return text.slice(echo.length).split(' ') as Reply;
  }

  /** Whether a command that failed with `error` may succeed later, with nothing changed by the user. */
  isPassing(error: unknown): boolean {
    if (this.driver.isClosed()) return false;
    if (error instanceof TypeError || error instanceof InvalidStateError) return false;
    const message = messageOf(error);
    return !REFUSAL.test(message) || PASSING_REFUSAL.test(message);
  }
}
