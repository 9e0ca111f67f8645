// A consumer normally learns that the queue has ended from the reply to its own command. But
// another consumer may delete the queue as soon as it has ended, and a later reply would then
// describe a new, empty queue.
//
// So the server also publishes the end to every waiting consumer. A consumer that was still
// subscribing misses that message. But if it was waiting on a completed queue, and then finds that
// the queue has been deleted, it can conclude that the queue has ended.

import type { Inbox, Recipient } from '../connection/inbox.js';
import { loadError } from './target.js';

/**
 * Why no more items will come. `error` is the error that the queue was completed with, or a Redis
 * error that retrying cannot fix. It is undefined for a normal end.
 */
export interface QueueEnd {
  readonly error: unknown;
}

/** A consumer that wants no items for now, but must not miss the end of the queue. */
export interface EndListener {
  onEnd(end: QueueEnd): void;
}

/**
 * Tracks what one queue object has learned about the end of the queue from published messages, or
 * by inference.
 */
export class EndTracker {
  readonly listeners: Set<EndListener> = new Set();
  /**
   * How a completed queue will end. It is set while the consumer is waiting but may not be
   * subscribed yet.
   */
  missable: QueueEnd | undefined;
  readonly #inbox: Inbox;
  readonly #recipient: Recipient;
  #pushed: QueueEnd | undefined;
  /**
   * Our previous id, which the server has just forgotten. A message about the end may still be on
   * its way to that id.
   */
  #formerId: string | undefined;

  constructor(inbox: Inbox, recipient: Recipient) {
    this.#inbox = inbox;
    this.#recipient = recipient;
  }

  onPush([message, ...ending]: string[]): void {
    if (message === 'end') this.#pushed = { error: loadError(ending.join(' ')) };
    if (message === 'deleted') this.missable = undefined;
  }

  /** Returns the end that a published message announced, if there is one, and forgets it. */
  takePushed(): QueueEnd | undefined {
    const pushed = this.#pushed;
    this.#pushed = undefined;
    return pushed;
  }

  /**
   * Call this when the server has no record of the consumer `id`. Returns the end of the queue if
   * that is the explanation.
   */
  onForgotten(id: string, isQueueDeleted: boolean): QueueEnd | undefined {
    this.stopListeningAsFormerId();
    this.#inbox.add((this.#formerId = id), this.#recipient);
    const { missable } = this;
    this.missable = undefined;
    // If we have no subscription, it is more likely that the server restarted and lost the queue.
    return isQueueDeleted && this.#inbox.isSubscribed ? missable : undefined;
  }

  stopListeningAsFormerId(): void {
    if (this.#formerId) this.#inbox.delete(this.#formerId);
    this.#formerId = undefined;
  }

  /** Passes `end` to the listeners, and then forgets it. A later wait asks the server again. */
  tell(end: QueueEnd): void {
    this.#pushed = this.missable = undefined;
    for (const listener of this.listeners) listener.onEnd(end);
    this.listeners.clear();
  }
}
