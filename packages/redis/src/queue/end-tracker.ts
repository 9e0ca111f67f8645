// A consumer normally learns that the queue has ended from the reply to its own command. But
// another consumer may delete the queue as soon as it has ended, and a later reply would then
// describe a new, empty queue.
//
// So the server also publishes a message about the end to every waiting consumer. A consumer whose
// subscription was not ready yet misses that message. But if the consumer was waiting on a
// completed queue, and then finds that the queue has been deleted, it can conclude that the queue
// has ended.
//
// A consumer that is between two items is not waiting. It learns of the end from the broadcast that
// the server sends when it deletes a finished queue, and keeps that news for its next call.

import type { Follower, Inbox, Recipient } from '../connection/inbox.js';
import { loadError, type QueueTarget } from './target.js';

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
export class EndTracker implements Follower {
  readonly listeners: Set<EndListener> = new Set();
  /**
   * The end that a completed queue will reach once its last items are done. It is set while the
   * consumer is waiting but may not be subscribed yet, and so could miss the message about the end.
   */
  missable: QueueEnd | undefined;
  readonly #target: QueueTarget;
  readonly #inbox: Inbox;
  readonly #recipient: Recipient;
  readonly #self = new WeakRef<Follower>(this);
  #pushed: QueueEnd | undefined;
  /**
   * The runs whose deletion we are listening for: the latest one that a reply has named, and the
   * one before it, because a reply can overtake the broadcast.
   */
  #runIds: (string | undefined)[] = [];
  /** How a run ended, if we have heard of its deletion. */
  #runEnd: QueueEnd | undefined;
  /**
   * The consumer's previous id, of which the server has just said that it has no record. We keep
   * listening under that id, because a message about the end may still be on its way.
   */
  #formerId: string | undefined;

  constructor(target: QueueTarget, recipient: Recipient) {
    this.#target = target;
    this.#inbox = target.link.inbox;
    this.#recipient = recipient;
  }

  onPush([message, ...ending]: string[]): void {
    if (message === 'end') this.#pushed = { error: loadError(ending.join(' ')) };
    if (message === 'deleted') this.missable = undefined;
  }

  /** Listens for the deletion of the run that the server's reply has named. */
  follow(runId: string): void {
    const [latest] = this.#runIds;
    if (runId === latest || runId === '-') return;
    this.#runIds = [runId, latest];
    this.#inbox.follow(this.#self, this.#target.route, this.#target.lease);
  }

  /** Makes this object a newcomer to the queue, which hears nothing more of the current run. */
  unfollow(): void {
    this.#runIds = [];
    this.#runEnd = undefined;
    this.#inbox.unfollow(this.#self);
  }

  onBroadcast([runId, ...ending]: string[]): void {
    if (!this.#runIds.includes(runId)) return;
    this.unfollow();
    this.#runEnd = { error: loadError(ending.join(' ')) };
    this.#recipient.ask();
  }

  /**
   * Returns the end that a published message announced, if there is one. The end of a deleted run
   * is kept until `unfollow`, because the server cannot repeat it.
   */
  takePushed(): QueueEnd | undefined {
    const pushed = this.#pushed;
    this.#pushed = undefined;
    return pushed ?? this.#runEnd;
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
