import type { Driver, Subscriber } from './driver.js';
import { now, Timer } from './timer.js';

/** How often an open subscriber checks whether it is still needed, in ms. */
const IDLE_CHECK = 5000;
/** How long to do without a subscriber after one could not be opened, in ms. */
const REOPEN_DELAY = 1000;
/** Between them, the libraries use all of these to say that a connection is over. */
const DROP_EVENTS = ['error', 'close', 'end'];
const END_EVENTS = ['end', 'disconnect'];

/** A wait, as the inbox sees it. */
export interface Recipient {
  /** The server has granted the claim that queued with `ticket`. */
  onPush(ticket: number, fence: number): void;
  /** A push may have been missed. */
  ask(): void;
}

/**
 * Receives the grants for all of a client's waits, on one connection that opens when the first of them
 * has to queue. It only makes waits quick: without it they learn of a grant when they next renew.
 */
export class Inbox {
  readonly #driver: Driver;
  readonly #channel: string;
  readonly #recipients = new Map<string, Recipient>();
  readonly #timer = new Timer({ keepsAlive: false });
  #subscriber: Subscriber | undefined;
  #isResting = false;

  constructor(driver: Driver, channel: string) {
    this.#driver = driver;
    this.#channel = channel;
  }

  add(id: string, recipient: Recipient): void {
    this.#recipients.set(id, recipient);
  }

  delete(id: string): void {
    this.#recipients.delete(id);
  }

  /** Starts to subscribe, unless that is done or under way. */
  open(): void {
    if (this.#subscriber || this.#isResting || this.#driver.isClosed()) return;
    const subscriber = (this.#subscriber = this.#driver.newSubscriber());
    let isSubscribed = false;
    // Replacing a dropped subscriber, not letting it reconnect, tells us when pushes flow again.
    const onDrop = (): void => {
      if (this.#subscriber !== subscriber) return;
      if (isSubscribed) this.#restart();
      else this.#rest();
    };
    for (const event of DROP_EVENTS) subscriber.events.on(event, onDrop);
    for (const event of END_EVENTS) this.#driver.events.on(event, this.#restart);
    subscriber.subscribe(this.#channel, this.#deliver).then(() => {
      isSubscribed = true;
      this.#askAll();
    }, onDrop);
    this.#closeWhenIdle();
  }

  readonly #deliver = (message: string): void => {
    const [id, ticket, fence] = message.split(' ');
    this.#recipients.get(id!)?.onPush(Number(ticket), Number(fence));
  };

  /** Each wait then opens the inbox again if it is still queued, or fails if the client has ended. */
  readonly #restart = (): void => {
    this.#close();
    this.#askAll();
  };

  #rest(): void {
    this.#close();
    this.#isResting = true;
    this.#timer.set(now() + REOPEN_DELAY, () => {
      this.#isResting = false;
      if (this.#recipients.size > 0) this.open();
    });
  }

  #askAll(): void {
    for (const recipient of this.#recipients.values()) recipient.ask();
  }

  #closeWhenIdle(): void {
    this.#timer.set(now() + IDLE_CHECK, () =>
      this.#recipients.size === 0 ? this.#close() : this.#closeWhenIdle(),
    );
  }

  #close(): void {
    const subscriber = this.#subscriber;
    this.#subscriber = undefined;
    this.#timer.clear();
    for (const event of END_EVENTS) this.#driver.events.off(event, this.#restart);
    subscriber?.close();
  }
}
