// A consumer normally learns of the end of the queue from a reply. But another consumer may delete the
// queue as soon as it has ended, and a later reply can then only tell of a new, empty queue.
//
// So the server also pushes the end to every consumer that waits. A consumer that was still subscribing
// misses that push. If it had been waiting on a completed queue, and then finds that the queue has been
// deleted, it concludes that the end has come.

import type { Inbox, Recipient } from '../connection/inbox.js';
import { loadError } from './target.js';

/** Why no more items will come. `error` is the queue's ending, or a fault that lasts. */
export interface QueueEnd {
  readonly error: unknown;
}

/** A consumer that wants no items for now, but must not miss the end of the queue. */
export interface EndListener {
  onEnd(end: QueueEnd): void;
}

/** What one queue object knows of the end, other than from a reply that says so. */
export class EndTracker {
  readonly listeners: Set<EndListener> = new Set();
  /** The ending of a completed queue, while the consumer waits and could miss a push. */
  missable: QueueEnd | undefined;
  readonly #inbox: Inbox;
  readonly #recipient: Recipient;
  #pushed: QueueEnd | undefined;
  /** The id that the server has just forgotten. A push of the end may still be on its way to that id. */
  #formerId: string | undefined;

  constructor(inbox: Inbox, recipient: Recipient) {
    this.#inbox = inbox;
    this.#recipient = recipient;
  }

  onPush([message, ...ending]: string[]): void {
    if (message === 'end') this.#pushed = { error: loadError(ending.join(' ')) };
    if (message === 'deleted') this.missable = undefined;
  }

  /** Returns the end that a push has told of, and forgets it. */
  takePushed(): QueueEnd | undefined {
    const pushed = this.#pushed;
    this.#pushed = undefined;
    return pushed;
  }

  /** The server has no record of the consumer `id`. Returns the end, if that must be the reason. */
  onForgotten(id: string, isQueueDeleted: boolean): QueueEnd | undefined {
    this.stopListeningAsFormerId();
    this.#inbox.add((this.#formerId = id), this.#recipient);
    const { missable } = this;
    this.missable = undefined;
    // Without a subscription, the likelier reason is that the server has restarted and lost the queue.
    return isQueueDeleted && this.#inbox.isSubscribed ? missable : undefined;
  }

  stopListeningAsFormerId(): void {
    if (this.#formerId) this.#inbox.delete(this.#formerId);
    this.#formerId = undefined;
  }

  /** Gives `end` to the listeners, and forgets it. A later wait asks the server again. */
  tell(end: QueueEnd): void {
    this.#pushed = this.missable = undefined;
    for (const listener of this.listeners) listener.onEnd(end);
    this.listeners.clear();
  }
}
