// A subscriber can go deaf without its socket closing: its server freezes, is cut off from its Cluster
// or stops being the master. A `PING` would show only the first, so a quiet subscriber is tested with a
// push from the server that the waits are on, and is replaced if that does not arrive.

import type { Command } from './command.js';
import type { SideConnections } from './side-connections.js';
import type { SideConnection } from '../drivers/driver.js';
import type { Route } from './route.js';
import { now, Timer } from './timer.js';

/** How long a subscriber stays open after a wait last needed it, in ms. */
const IDLE_TIME = 5000;
/** How long to do without a subscriber after one could not be opened, in ms. */
const REOPEN_DELAY = 1000;
/** The bounds of the time between checks, in ms. */
const MIN_INTERVAL = 100;
const MAX_INTERVAL = 1000;
/** At which check after the last message a push is asked for. */
const PING_CHECK = 2;
/** The most checks that a push is then given to arrive. */
const MAX_PATIENCE = 16;

/** A wait, as the inbox sees it. */
export interface Recipient {
  /** A script has woken it with these words. */
  onPush(words: string[]): void;
  /** A push may have been missed. */
  ask(): void;
}

/**
 * Receives the pushes for all of a client's waits, on one connection that opens when the first of them
 * has to queue. It only makes waits quick: without it they learn of a grant when they next renew.
 */
export class Inbox {
  readonly #sideConnections: SideConnections;
  readonly #channel: string;
  readonly #sendPing: (route: Route) => Command;
  readonly #recipients = new Map<string, Recipient>();
  readonly #timer = new Timer({ keepsAlive: false });
  #subscriber: SideConnection | undefined;
  #isSubscribed = false;
  #ping: Command | undefined;
  /** The route of the wait that last queued. Its server had just answered, so it is the one to use. */
  #route: Route | undefined;
  #neededAt = 0;
  /** When to try again, if the last subscriber could not be opened. */
  #reopenTime: number | undefined;
  #interval = Infinity;
  #silentChecks = 0;
  /** It doubles with each subscriber that hears nothing, so a slow network gets one in the end. */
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

  /** Whether pushes are being received now. */
  get isSubscribed(): boolean {
    return this.#isSubscribed;
  }

  add(id: string, recipient: Recipient): void {
    this.#recipients.set(id, recipient);
  }

  delete(id: string): void {
    this.#recipients.delete(id);
  }

  /** Call it whenever the server says that a wait is queued. A deaf subscriber goes within `lease`. */
  listen(route: Route, lease: number): void {
    this.#route = route;
    this.#neededAt = now();
    if (!this.#subscriber && this.#reopenTime === undefined) this.#open();
    const interval = Math.min(Math.max(lease / 4, MIN_INTERVAL), MAX_INTERVAL);
    if (interval >= this.#interval) return;
    this.#interval = interval;
    this.#timer.set(now() + interval, this.#check);
  }

  #open(): void {
    this.#silentChecks = 0;
    this.#reopenTime = undefined;
    try {
      // Replacing a dropped subscriber, not letting it reconnect, tells us when pushes flow again.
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
      // Only the push matters.
      this.#ping.reply.catch(() => {});
    } else if (this.#silentChecks >= PING_CHECK + this.#patience) {
      this.#patience = Math.min(2 * this.#patience, MAX_PATIENCE);
      this.#replace();
    }
  }

  /** Each wait then listens again if it is still queued, or fails if the client has ended. */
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
