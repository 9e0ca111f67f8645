// The server drops a dead claim only when a command comes, so one must come whenever a lease can end.
// One is enough, so of all that wait for a primitive through a client, only the oldest asks.

import type { Recipient } from './inbox.js';
import type { Route } from './route.js';
import { Timer } from './timer.js';

interface Post {
  readonly waits: Set<Recipient>;
  readonly timer: Timer;
  /** The wait that was told to ask, until there is an answer. */
  asker?: Recipient | undefined;
}

/** Makes one wait for each primitive ask when a lease there can end. */
export class ExpiryPoller {
  readonly #posts = new Map<string, Post>();

  /** The server has just told `wait` that no lease on `route` ends before `time`. */
  add({ keys: [key] }: Route, wait: Recipient, time: number): void {
    const post = this.#posts.get(key) ?? {
      waits: new Set(),
      timer: new Timer({ keepsAlive: false }),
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
      // Its answer will never set the timer again. Not at once, since the next may be leaving too.
      post.timer.set(0, () => this.#ask(post));
    }
  }

  #ask(post: Post): void {
    [post.asker] = post.waits;
    post.asker!.ask();
  }
}
