// When a Lua script has something to tell a waiter, such as that the lock is now theirs, the script
// publishes a message, which we call a push. This file receives those pushes on a subscriber
// connection.
//
// A subscriber can stop receiving messages without its socket closing: its server may freeze, be
// cut off from its Cluster, or stop being the master. A `PING` would detect only the freeze. So
// when a subscriber has been quiet, we ask the server on which our callers are waiting to publish a
// test message. If that message does not arrive, we replace the subscriber.
//
// The server has no record of a consumer that is between two items. So the news that a finished
// queue has been deleted is a broadcast: a push on a channel that all clients share.

import { setImmediate } from 'node:timers';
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
/**
 * While a test message is due, each check is split into this many steps, with a turn of the event
 * loop before each. A blocked process then has several chances to read the message.
 */
const STEPS = 4;
/** How many checks may pass, at most, before we give up on a test message. */
const MAX_PATIENCE = 16;

/** A wait that can receive the messages (pushes) which the Lua scripts publish. */
export interface Recipient {
  /** Called with the words of a message that a script published for this wait. */
  onPush(words: string[]): void;
  /** Called when a message may have been missed. The wait should ask the server for its state. */
  ask(): void;
}

/** An object that hears every broadcast. */
export interface Follower {
  onBroadcast(words: string[]): void;
}

/**
 * Receives the messages that the Lua scripts publish for all of a client's waits. It uses one extra
 * connection, which opens when a wait first has to queue or a queue object first consumes. Most
 * messages only make waits faster: without them, a waiter learns that its turn has come when it
 * next renews its lease. But nothing repeats a broadcast.
 */
export class Inbox {
  readonly #sideConnections: SideConnections;
  readonly #channels: { readonly own: string; readonly shared: string };
  readonly #sendPing: (route: Route) => Command;
  readonly #recipients = new Map<string, Recipient>();
  /** These are weak references, because a user may drop an idle queue object at any time. */
  readonly #followers = new Set<WeakRef<Follower>>();
  readonly #timer = new BackgroundTimer();
  #subscriber: SideConnection | undefined;
  #isSubscribed = false;
  /** Resolves when the subscriber has subscribed to our own channel, or has failed to. */
  #opened: Promise<unknown> | undefined;
  /** Whether the subscriber has been told to subscribe to the broadcasts. */
  #hasJoined = false;
  #joining: Promise<unknown> | undefined;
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
    channels: { own: string; shared: string },
    sendPing: (route: Route) => Command,
  ) {
    this.#sideConnections = sideConnections;
    this.#channels = channels;
    this.#sendPing = sendPing;
  }

  /** Whether the subscriber connection is open and subscribed now. */
  get isSubscribed(): boolean {
    return this.#isSubscribed;
  }

  /** While the subscription to the broadcasts is being made, a promise that resolves after it. */
  get joining(): Promise<unknown> | undefined {
    return this.#joining;
  }

  add(id: string, recipient: Recipient): void {
    this.#recipients.set(id, recipient);
  }

  delete(id: string): void {
    this.#recipients.delete(id);
  }

  /**
   * Keeps the subscriber open for `follower`, until `unfollow` or until it is garbage collected.
   */
  follow(follower: WeakRef<Follower>, route: Route, lease: number): void {
    this.#followers.add(follower);
    this.listen(route, lease);
    inEmptyContext(() => this.#join());
  }

  unfollow(follower: WeakRef<Follower>): void {
    this.#followers.delete(follower);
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
    this.#scheduleCheck();
  }

  get #step(): number {
    return this.#silentChecks >= PING_CHECK ? 1 / STEPS : 1;
  }

  #scheduleCheck(): void {
    this.#timer.set(now() + this.#interval * this.#step, () => setImmediate(this.#check));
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
      this.#opened = copy
        .connect()
        .then(() => this.#subscriber === copy && copy.subscribe(this.#channels.own, this.#deliver))
        .then(
          () => {
            if (this.#subscriber !== copy) return;
            this.#isSubscribed = true;
            this.#silentChecks = 0;
            this.#askAll();
          },
          () => this.#subscriber === copy && this.#rest(),
        );
      this.#join();
    } catch {
      this.#rest();
    }
  }

  /** Subscribes to the broadcasts, if anybody follows them. */
  #join(): void {
    const copy = this.#subscriber;
    if (!copy || this.#hasJoined || this.#followers.size === 0) return;
    this.#hasJoined = true;
    const onSettled = (): void => {
      if (this.#subscriber === copy) this.#joining = undefined;
    };
    this.#joining = this.#opened!.then(
      () => this.#subscriber === copy && copy.subscribe(this.#channels.shared, this.#broadcast),
    ).then(onSettled, onSettled);
  }

  readonly #broadcast = (message: string): void => {
    const words = message.split(' ').slice(1);
    for (const follower of this.#followers) follower.deref()?.onBroadcast(words);
  };

  readonly #deliver = (message: string): void => {
    this.#silentChecks = 0;
    this.#patience = 1;
    const words = message.split(' ');
    this.#recipients.get(words.shift()!)?.onPush(words);
  };

  readonly #check = (): void => {
    for (const follower of this.#followers) if (!follower.deref()) this.unfollow(follower);
    const isNeeded = this.#recipients.size + this.#followers.size > 0;
    if (!isNeeded && now() - this.#neededAt > IDLE_TIME) {
      this.#interval = Infinity;
      this.#reopenTime = undefined;
      return this.#close();
    }
    if (this.#sideConnections.isClientClosed()) this.#replace();
    else if (this.#subscriber) this.#test();
    else if (isNeeded && now() >= (this.#reopenTime ?? Infinity)) this.#open();
    this.#scheduleCheck();
  };

  #test(): void {
    if ((this.#silentChecks += this.#step) === PING_CHECK) {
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
    // Followers send no command that would open a new one.
    if (this.#followers.size > 0 && !this.#sideConnections.isClientClosed()) this.#open();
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
    this.#isSubscribed = this.#hasJoined = false;
    this.#ping?.withdraw();
    this.#subscriber?.close();
    this.#ping = this.#subscriber = this.#opened = this.#joining = undefined;
  }
}
