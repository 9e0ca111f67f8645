// The server notices that a dead process's lease has ended only when some command runs the Lua
// script. So a waiting client must send a command whenever a lease could end. One command is
// enough, so if a client has several waits on the same lock or queue, only the oldest wait sends
// one.

import type { Recipient } from './inbox.js';
import type { Route } from './route.js';
import { BackgroundTimer } from './timer.js';

interface Post {
  readonly waits: Set<Recipient>;
  readonly timer: BackgroundTimer;
  /** The wait that we told to ask the server. It is cleared when the server answers. */
  asker?: Recipient | undefined;
}

/** For each primitive, makes one wait ask the server at the time when a lease could end. */
export class ExpiryPoller {
  readonly #posts = new Map<string, Post>();

  /**
   * Call this when the server has told `wait` that no lease on the primitive ends before `time`.
   */
  add({ keys: [key] }: Route, wait: Recipient, time: number): void {
    const post = this.#posts.get(key) ?? {
      waits: new Set(),
      timer: new BackgroundTimer(),
    };
    this.#posts.set(key, post);
    post.waits.add(wait);
    post.asker = undefined;
    post.timer.set(time, () => this.#ask(post));
  }

  delete({ keys: [key] }: Route, wait: Recipient): void {
    const post = this.#posts.get(key);
    if (!post?.waits.delete(wait)) return;
    if (post.waits.size === 0) {
      post.timer.clear();
      this.#posts.delete(key);
    } else if (post.asker === wait) {
      // This wait was checking with Redis for expired leases, so another wait must take that over.
      // Use a timer, because the next wait may be leaving in this same tick.
      post.timer.set(0, () => this.#ask(post));
    }
  }

  #ask(post: Post): void {
    [post.asker] = post.waits;
    post.asker!.ask();
  }
}
