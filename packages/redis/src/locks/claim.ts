import type { Command } from '../connection/command.js';
import { retryTime, type Leased } from '../connection/lease.js';
import type { Link } from '../connection/link.js';
import source from './lock.lua';
import { routeOf, type Route } from '../connection/route.js';
import { Script } from '../connection/script.js';
import { now, Timer } from '../connection/timer.js';

const SCRIPT = /* @__PURE__ */ new Script(source);

/** `shared` is a reader or some permits. `upgrade` is a write by the `upgradeable` holder. */
export type ClaimMode = 'shared' | 'upgradeable' | 'exclusive' | 'upgrade';

/** A reply to `wait` or `try`. `lock.lua` says what each means. */
export type JoinReply =
  | [status: 'held', fence: string]
  | [status: 'queued', ticket: string, ms: string]
  | [status: 'mismatch', kind: string]
  | [status: 'refused' | 'gone'];

/** One primitive on the server, and the terms on which this process uses it. */
export interface LockTarget {
  readonly link: Link;
  readonly route: Route;
  /** What all users of the name must agree on: `lock`, `rwlock` or `semaphore:PERMITS`. */
  readonly kind: string;
  /** Whether it is a semaphore that accepts other numbers of permits, and replaces them with its own. */
  readonly isResizable: boolean;
  readonly lease: number;
  readonly replicas: number;
  /** How errors name it. */
  readonly label: string;
}

/** The names under one tag share the counter, which is the only key that outlives use. */
export function lockRoute(name: string): Route {
  return routeOf(SCRIPT, name, (escaped) => [`state:${escaped}`, `queue:${escaped}`, 'fence']);
}

/** The commands for one entry on the server, which is first a wait and then a hold. */
export class LockClaim implements Leased {
  readonly target: LockTarget;
  readonly id: string;
  readonly count: number;
  mode: ClaimMode;
  /** Set when it is granted. */
  fence = 0;
  #joining: Command | undefined;
  #renewing: Command | undefined;
  #mayExist = false;

  constructor(target: LockTarget, mode: ClaimMode, count: number) {
    this.target = target;
    this.id = target.link.newId();
    this.mode = mode;
    this.count = count;
  }

  get problem(): unknown {
    return this.target.link.problemOf(this.target.route, this.#joining ?? this.#renewing);
  }

  /**
   * Makes the entry, or renews it if it is there. Only one such command may be out at a time. A wait that
   * `hasQueued` does not resize the semaphore, or it would undo the resizing that removed its entry.
   */
  join(
    action: 'wait' | 'try',
    upgraded: LockClaim | undefined,
    hasQueued: boolean,
  ): Promise<JoinReply> {
    const words = this.#words(action, this.target.isResizable ? (hasQueued ? '~' : '!') : '');
    const command = this.#send(upgraded ? `${words} ${upgraded.id}` : words);
    const onSettled = (): void => {
      if (this.#joining === command) this.#joining = undefined;
      this.#mayExist ||= command.sentAt !== undefined;
    };
    this.#joining = command;
    command.reply.then(onSettled, onSettled);
    return command.reply as Promise<JoinReply>;
  }

  async renew(): Promise<boolean> {
    // With replicas too it goes through the client first, which is what finds a key that has moved.
    const command = (this.#renewing = this.#send(this.#words('renew')));
    try {
      if (!this.#isHeld(await command.reply)) return false;
    } finally {
      if (this.#renewing === command) this.#renewing = undefined;
    }
    return this.target.replicas === 0 || this.replicate();
  }

  /** Renews the hold, as `renew` does, and rejects unless enough replicas confirm that. */
  async replicate(): Promise<boolean> {
    const { link, route, replicas, lease } = this.target;
    const ms = Math.ceil(lease / 3);
    return this.#isHeld(await link.replicate(route, this.#words('renew'), replicas, ms));
  }

  leave(): Promise<boolean> {
    const joining = this.#joining;
    const isJoinOut = joining !== undefined && !joining.withdraw();
    this.#renewing?.withdraw();
    const release = (): Promise<boolean> =>
      this.#mayExist || joining?.sentAt !== undefined
        ? this.#release(now() + this.target.lease)
        : Promise.resolve(false);
    // Sent at once, so that it precedes the client's next command. But a join that is redirected can
    // land after it, so then it is sent again.
    const left = release();
    if (isJoinOut) void Promise.allSettled([joining.reply, left]).then(release);
    return left;
  }

  #words(action: string, resizeMark: string = ''): string {
    const { kind, lease } = this.target;
    return `${action} ${this.id} ${this.mode} ${this.count} ${resizeMark}${kind} ${lease}`;
  }

  #send(words: string): Command {
    return this.target.link.send(this.target.route, words);
  }

  #isHeld([status, fence]: string[]): boolean {
    return status === 'held' && Number(fence) === this.fence;
  }

  /** After any failure it goes on trying in the background, until the entry has expired anyway. */
  #release(expiry: number): Promise<boolean> {
    const { link, lease } = this.target;
    const command = this.#send(`release ${this.id}`);
    command.expiry = expiry;
    return command.reply.then(
      // A release that the client resent finds nothing if the first copy got through.
      ([status]) => status === 'released' || command.mayBeRepeat,
      () => {
        if (!link.isClosed && now() < expiry) {
          new Timer({ keepsAlive: false }).set(retryTime(lease), () => void this.#release(expiry));
        }
        return true;
      },
    );
  }
}
