// One table classifies every error that Redis or a client can give. There are two kinds:
// - A passing fault ends by itself, such as a server that is still loading. A wait tries again.
// - A lasting fault needs somebody to change something, such as a wrong password. A wait rejects,
//   and advice on what to change is added to the error.
//
// docs/redis.md shows this table to users, and a test checks that the two agree.

import { InvalidStateError } from '@asyncex/core';
import type { Topology } from '../drivers/driver.js';
import { messageOf, withCause } from '../errors.js';

/**
 * A client's topology. A plain client that has reached a master before is a kind of its own: its
 * address leads to a master, so a replica at that address means a failover and not a mistake.
 */
export type ClientKind = Topology | 'any that has worked';

export interface Fault {
  /** The name of this fault in docs/redis.md. */
  readonly title: string;
  /** A pattern that is tested against both the error's message and its `code`. */
  readonly pattern: RegExp;
  /** If set, the row applies only to a command whose first key matches this pattern. */
  readonly keyPattern?: RegExp;
  /** What the user should change. A fault with no advice ends by itself, so we retry after it. */
  readonly advice?: string;
  /**
   * The kinds of client that recover from this fault by themselves. With any other kind of client,
   * the fault lasts until the user changes something.
   */
  readonly passesWith?: readonly ClientKind[];
  /** Whether the server is saying that it will not run such a command for this user. */
  readonly isRefusal?: true;
}

/**
 * Builds a pattern that matches a Redis error reply with one of the given `codes`. The code need
 * not come first, because Redis 6.2 and both client libraries can put their own text before it.
 */
const reply = (codes: string, others?: string): RegExp =>
  new RegExp(`(^|: -?)(${codes}) ${others ? `|${others}` : ''}`);

/**
 * Matches the error for a write that was sent to a replica. A former master in a Valkey Cluster
 * reports a "non local key" instead.
 */
export const WRITE_TO_REPLICA = /* @__PURE__ */ reply(
  'READONLY|REDIRECT',
  '^ERR Attempted to access a non local key',
);

export const OUT_OF_MEMORY = /* @__PURE__ */ reply('OOM');

const CROSS_SLOT = /* @__PURE__ */ reply('CROSSSLOT|ERR CROSSSLOT');

/**
 * An error is classified by the first row whose pattern matches. Errors that can quote the name of
 * a user's lock or queue come first, because that name could contain text that matches another row.
 */
export const FAULTS: readonly Fault[] = [
  {
    title: '`NOPERM`',
    pattern: /^NOPERM |ACL failure in script|The user executing the script can't/,
    advice:
      'Give this Redis user the ACL rule that the manual has for the lock, queue or rate limiter that you use',
    isRefusal: true,
  },
  {
    title: 'A script may not call `TIME`',
    pattern: /asyncex cannot call TIME/,
    advice:
      "Leases need the server's clock, so use a server that lets scripts call TIME. ElastiCache Serverless is reported not to",
  },
  {
    title: 'An unknown command or protocol',
    pattern: /(^|: )ERR unknown command|^NOPROTO |Unknown (Redis )?command called from/,
    advice:
      "Connect to Redis 6.2 or later, and do not rename its commands. Give a sentinel's address only to a Sentinel client, and a server's only to a plain one",
    isRefusal: true,
  },
  {
    title: 'A server that is too old',
    pattern: /^ERR asyncex needs Redis 6\.2/,
    advice: 'Upgrade the server',
  },
  {
    title: '`WRONGPASS`, `NOAUTH`',
    pattern: reply(
      'WRONGPASS|NOAUTH',
      'ERR invalid password|without any password configured|Protocol error: unauthenticated',
    ),
    advice: "Correct the username and password in the client's options",
  },
  {
    title: '`DENIED`',
    pattern: reply('DENIED'),
    advice: 'Give the server a password, so that it leaves protected mode',
  },
  {
    title: 'No such database',
    pattern: /ERR (DB index is out of range|invalid DB index|SELECT is not allowed)/,
    advice: 'Give the client a database that the server has',
    isRefusal: true,
  },
  {
    title: 'No such master',
    pattern: /No such master with that name|^Requires (the name of master|at least one sentinel)/,
    advice: 'Give the client its sentinels, and the name by which they know the master',
  },
  {
    title: 'Cluster support is disabled',
    pattern: /cluster support disabled/,
    advice: 'This server is not part of a Cluster, so use a plain client',
  },
  {
    title: '`MOVED`, `ASK`',
    pattern: reply('MOVED|ASK'),
    advice:
      'This server is part of a Cluster, so use a Cluster client: new Cluster() of ioredis, or createCluster() of redis',
    passesWith: ['cluster'],
  },
  {
    title: '`READONLY`, `REDIRECT`',
    pattern: WRITE_TO_REPLICA,
    advice:
      'This server is a replica. Connect to the master, or use a Sentinel client, which follows a failover',
    passesWith: ['cluster', 'sentinel', 'any that has worked'],
  },
  {
    title: '`CROSSSLOT`, for a name that has braces',
    pattern: CROSS_SLOT,
    keyPattern: /asyncex:v1:\{..\}:.*[{}]/s,
    advice:
      'Remove the braces from the name. This server may hash a key by its last braces, as Redis Software does',
  },
  {
    title: '`CROSSSLOT`',
    pattern: CROSS_SLOT,
    advice: "If the client's keyPrefix contains {}, remove that",
  },
  {
    title: '`OOM`',
    pattern: OUT_OF_MEMORY,
    advice: "Free some of the server's memory, or raise its maxmemory",
  },
  {
    title: '`WRONGTYPE`, `NOGROUP`',
    pattern: reply('WRONGTYPE|NOGROUP'),
    advice:
      'Something else has changed a key of asyncex. Use another name, or delete the key and lose what is in it',
  },
  {
    title: 'The client is subscribed or monitoring',
    pattern: /in (subscriber|monitoring) mode|^ERR Can't execute .* allowed in this context/,
    advice: 'Pass a client that is not used for SUBSCRIBE or MONITOR',
  },
  {
    title: 'A certificate is refused, or the TLS handshake fails',
    pattern:
      /^(CERT_|ERR_TLS_CERT|UNABLE_TO_(GET|VERIFY)_|(DEPTH_ZERO_)?SELF_SIGNED_CERT|ERR_SSL_\w*(WRONG_VERSION|CERTIFICATE|UNKNOWN_CA))/,
    advice: "Correct the client's TLS options, or the server's certificate",
  },
  {
    title: 'The answer is not from Redis',
    pattern: /^Unknown RESP type|^Protocol error, got/,
    advice: "Correct the client's host and port",
  },
  {
    title: 'A `TypeError` from inside a `redis` client',
    pattern: /^Cannot read properties of undefined/,
    advice:
      "The client has not found its servers. Connect it once the Cluster has all its slots, or check its sentinels' password",
  },
  {
    title: '`LOADING`, `BUSY`, or a script that was killed',
    pattern: reply('LOADING|BUSY', 'Script killed by user'),
  },
  {
    title: '`NOREPLICAS`, `MISCONF`: the server takes no writes for now',
    pattern: reply('NOREPLICAS|MISCONF'),
  },
  {
    title: '`CLUSTERDOWN`, `TRYAGAIN`, `MASTERDOWN`, `UNBLOCKED`: a failover or a migration',
    pattern: reply(
      'CLUSTERDOWN|TRYAGAIN|MASTERDOWN|UNBLOCKED',
      'non local key|while the cluster is down|WAIT cannot be used with',
    ),
  },
  { title: '`NOSCRIPT`: the script is sent again', pattern: reply('NOSCRIPT') },
  { title: 'The server has too many clients', pattern: /ERR max number of clients/ },
  {
    title:
      'A proxy cannot reach its server, and answers with an error such as `ERR Connection refused`',
    pattern:
      /^ERR .*(connection (refused|reset|timed out|closed?)|conn reset|broken pipe|no route to host|host is down|unreachable)/i,
  },
  {
    title: 'Any other reply of the server',
    pattern: /^[A-Z]{3,} /,
    advice: "Redis refused the command. Look in the server's log for the reason",
    isRefusal: true,
  },
  {
    title:
      'Any other error of the client or the network, such as a refused connection, an unknown host, a timeout or a full queue',
    pattern: /^/,
  },
];

/**
 * The errors to which we have already added advice. They are not classified again, because the text
 * of the advice could match the wrong pattern in `FAULTS`.
 */
const advised = /* @__PURE__ */ new WeakSet<object>();

function faultOf(error: unknown, key: string = ''): Fault {
  const texts = [messageOf(error), String((error as { code?: unknown } | undefined)?.code)];
  return FAULTS.find(
    ({ pattern, keyPattern }) =>
      texts.some((text) => pattern.test(text)) && (keyPattern?.test(key) ?? true),
  )!;
}

function adviceFor(error: unknown, kind: ClientKind, key?: string): string | undefined {
  const { advice, passesWith } = faultOf(error, key);
  return passesWith?.includes(kind) ? undefined : advice;
}

/** Whether `error` says that the server will not run such a command for this user. */
export function isRefusal(error: unknown): boolean {
  return faultOf(error).isRefusal === true;
}

/**
 * Whether trying again cannot help. That is true for a `TypeError`, an `InvalidStateError`, and any
 * error that lasts until the user changes something, such as a wrong password.
 */
export function isLasting(error: unknown, kind: ClientKind): boolean {
  if (error instanceof TypeError || error instanceof InvalidStateError) return true;
  return advised.has(error as object) || adviceFor(error, kind) !== undefined;
}

/**
 * If the user must change something to fix `error`, returns a copy whose message also says what to
 * change. The copy has the same class and fields. We do not modify the original, because a client
 * can give the same error object to the user's own commands. `key` is the command's first key.
 */
export function withAdvice(error: unknown, kind: ClientKind, key?: string): unknown {
  const advice = advised.has(error as object) ? undefined : adviceFor(error, kind, key);
  if (!advice) return error;
  const copy = new Error(
    `${messageOf(error)
      .trimEnd()
      .replace(/[^.?]$/, '$&.')} ${advice}`,
  );
  Object.assign(Object.setPrototypeOf(copy, Object.getPrototypeOf(error)), error);
  advised.add(copy);
  return withCause(copy, error);
}
