// When a Lua script has something to tell a waiter, such as that the lock is now theirs, the script
// publishes a message, which we call a push. This file receives those pushes on a subscriber
// connection.
//
// A subscriber can stop receiving messages without its socket closing: its server may freeze, be
// cut off from its Cluster, or stop being the master. A `PING` would detect only the freeze. So
// when a subscriber has been quiet, we ask the server on which our callers are waiting to publish a
// test message. If that message does not arrive, we replace the subscriber.

import type { Command } from './command.js';
import { inEmptyContext } from './empty-context.js';
import type { SideConnections } from './side-connections.js';
import type { SideConnection } from '../drivers/driver.js';
import type { Route } from './route.js';
import { BackgroundTimer, now } from './timer.js';

/** How long the subscriber connection stays open after a wait last needed it, in ms. */
const IDLE_TIME = 5000;
/** How long to wait before trying again after a subscriber could not be opened, in ms. */
const REOPEN_DELAY = 1000;
/** The shortest and longest time between checks on the subscriber, in ms. */
const MIN_INTERVAL = 100;
const MAX_INTERVAL = 1000;
/** After this many checks with no message, we ask the server to publish a test message. */
const PING_CHECK = 2;
/** The most checks that we wait for a test message before we replace the subscriber. */
const MAX_PATIENCE = 16;

/** A wait that can receive the messages (pushes) which the Lua scripts publish. */
export interface Recipient {
  /** Called with the words of a message that a script published for this wait. */
  onPush(words: string[]): void;
  /** Called when a message may have been missed. The wait should ask the server for its state. */
  ask(): void;
}

/**
 * Receives the messages that the Lua scripts publish for all of a client's waits. It uses one extra
 * connection, which opens when a wait first has to queue. The messages only make waits faster:
 * without them, a waiter learns that its turn has come when it next renews its lease.
 */
export class Inbox {
  readonly #sideConnections: SideConnections;
  readonly #channel: string;
  readonly #sendPing: (route: Route) => Command;
  readonly #recipients = new Map<string, Recipient>();
  readonly #timer = new BackgroundTimer();
  #subscriber: SideConnection | undefined;
  #isSubscribed = false;
  #ping: Command | undefined;
  /**
   * The script and keys of the wait that queued most recently. The server with those keys has just
   * answered, so the subscriber connects to that server.
   */
  #route: Route | undefined;
  #neededAt = 0;
  /** When to try again, if the last subscriber could not be opened. */
  #reopenTime: number | undefined;
  #interval = Infinity;
  #silentChecks = 0;
  /**
   * For how many checks we wait for a test message before we replace the subscriber. The number
   * doubles each time that a test message fails to arrive, so that on a slow network we do not keep
   * replacing a subscriber that works.
   */
  #patience = 1;

  constructor(
    sideConnections: SideConnections,
    channel: string,
    sendPing: (route: Route) => Command,
  ) {
    this.#sideConnections = sideConnections;
    this.#channel = channel;
    this.#sendPing = sendPing;
  }

  /** Whether the subscriber connection is open and subscribed now. */
  get isSubscribed(): boolean {
    return this.#isSubscribed;
  }

  add(id: string, recipient: Recipient): void {
    this.#recipients.set(id, recipient);
  }

  delete(id: string): void {
    this.#recipients.delete(id);
  }

  /**
   * Opens the subscriber connection if necessary. Call this whenever the server says that a wait is
   * queued. If the subscriber stops receiving messages, it is replaced within `lease` ms.
   */
  listen(route: Route, lease: number): void {
    this.#route = route;
    this.#neededAt = now();
    if (!this.#subscriber && this.#reopenTime === undefined) inEmptyContext(() => this.#open());
    const interval = Math.min(Math.max(lease / 4, MIN_INTERVAL), MAX_INTERVAL);
    if (interval >= this.#interval) return;
    this.#interval = interval;
    this.#timer.set(now() + interval, this.#check);
  }

  #open(): void {
    this.#silentChecks = 0;
    this.#reopenTime = undefined;
    try {
      // We replace a dropped subscriber instead of letting it reconnect, so that we know exactly
      // when published messages can arrive again.
      const copy = this.#sideConnections.open(this.#route!, () =>
        this.#isSubscribed ? this.#replace() : this.#rest(),
      );
      this.#subscriber = copy;
      copy
        .connect()
        .then(() => this.#subscriber === copy && copy.subscribe(this.#channel, this.#deliver))
        .then(
          () => {
            if (this.#subscriber !== copy) return;
            this.#isSubscribed = true;
            this.#silentChecks = 0;
            this.#askAll();
          },
          () => this.#subscriber === copy && this.#rest(),
        );
    } catch {
      this.#rest();
    }
  }

  readonly #deliver = (message: string): void => {
    this.#silentChecks = 0;
    this.#patience = 1;
    const words = message.split(' ');
    this.#recipients.get(words.shift()!)?.onPush(words);
  };

  readonly #check = (): void => {
    if (this.#recipients.size === 0 && now() - this.#neededAt > IDLE_TIME) {
      this.#interval = Infinity;
      this.#reopenTime = undefined;
      return this.#close();
    }
    this.#timer.set(now() + this.#interval, this.#check);
    if (this.#sideConnections.isClientClosed()) return this.#replace();
    if (this.#subscriber) return this.#test();
    if (this.#recipients.size > 0 && now() >= (this.#reopenTime ?? Infinity)) this.#open();
  };

  #test(): void {
    if (++this.#silentChecks === PING_CHECK) {
      this.#ping = this.#sendPing(this.#route!);
      // Ignore the reply. We only care whether the test message reaches the subscriber.
      this.#ping.reply.catch(() => {});
    } else if (this.#silentChecks >= PING_CHECK + this.#patience) {
      this.#patience = Math.min(2 * this.#patience, MAX_PATIENCE);
      this.#replace();
    }
  }

  /**
   * Closes the subscriber and makes every wait ask the server. A wait that is still queued then
   * opens a new subscriber, and a wait whose client has closed fails.
   */
  #replace(): void {
    this.#close();
    this.#askAll();
  }

  #rest(): void {
    this.#close();
    this.#reopenTime = now() + REOPEN_DELAY;
  }

  #askAll(): void {
    for (const recipient of this.#recipients.values()) recipient.ask();
  }

  #close(): void {
    this.#isSubscribed = false;
    this.#ping?.withdraw();
    this.#subscriber?.close();
    this.#ping = this.#subscriber = undefined;
  }
}
