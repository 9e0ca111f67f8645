// A consumer normally learns that the queue has ended from the reply to its own command. But
// another consumer may delete the queue as soon as it has ended, and a later reply would then
// describe a new, empty queue.
//
// So the server also publishes a message about the end to every waiting consumer. A consumer whose
// subscription was not ready yet misses that message. But if the consumer was waiting on a
// completed queue, and then finds that the queue has been deleted, it can conclude that the queue
// has ended.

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
 * Tracks what one queue object has learned about the end of the queue, either from a published
 * message or from finding that a completed queue has been deleted.
 */
export class EndTracker {
  readonly listeners: Set<EndListener> = new Set();
  /**
   * The end that a completed queue will reach once its last items are done. It is set while the
   * consumer is waiting but may not be subscribed yet, and so could miss the message about the end.
   */
  missable: QueueEnd | undefined;
  readonly #inbox: Inbox;
  readonly #recipient: Recipient;
  #pushed: QueueEnd | undefined;
  /**
   * The consumer's previous id, of which the server has just said that it has no record. We keep
   * listening under that id, because a message about the end may still be on its way.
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
   * Call this when the server has no record of the consumer `id`. If the record is missing because
   * the queue ended and was then deleted, this returns how the queue ended.
   */
  onForgotten(id: string, isQueueDeleted: boolean): QueueEnd | undefined {
    this.stopListeningAsFormerId();
    this.#inbox.add((this.#formerId = id), this.#recipient);
    const { missable } = this;
    this.missable = undefined;
    // Conclude that the queue has ended only if our subscriber connection is up. If it is down, the
    // more likely explanation is that the server restarted and lost the queue.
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
