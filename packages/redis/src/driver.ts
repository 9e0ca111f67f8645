// All that differs between the two client libraries. Neither is imported, not even for its types.

import { badArgument } from '@asyncex/core/internal';

/** What tells an `ioredis` client from any other object. */
interface IoredisClient {
  /** The state of its connection. */
  readonly status: string;
  /** Runs a script. */
  eval(script: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
  /** Runs a script that the server knows. */
  evalsha(digest: string, keyCount: number, ...keysAndArguments: string[]): Promise<unknown>;
  /** Makes the second connection, which receives pushes. */
  duplicate(): unknown;
}

/** The same for `redis`. */
interface NodeRedisClient {
  /** Whether it is connected or connecting. */
  readonly isOpen: boolean;
  /** Runs a script. */
  eval(script: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  /** Runs a script that the server knows. */
  evalSha(digest: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  /** Makes the second connection, which receives pushes. */
  duplicate(): unknown;
}

/** A client or a Cluster client of `ioredis` or of `redis`. */
export type RedisClient = IoredisClient | NodeRedisClient;

interface Emitter {
  on(event: string, listener: (...args: string[]) => void): unknown;
  off(event: string, listener: () => void): unknown;
}

interface Ioredis extends IoredisClient, Emitter {
  readonly isCluster: boolean;
  readonly manuallyClosing?: boolean;
  readonly stream?: { unref(): void };
  duplicate(...overrides: object[]): Ioredis;
  connect(): Promise<void>;
  subscribe(channel: string): Promise<unknown>;
  disconnect(): void;
}

interface NodeRedis extends NodeRedisClient, Emitter {
  duplicate(overrides?: object): NodeRedis;
  connect(): Promise<unknown>;
  subscribe(channel: string, listener: (message: string) => void): Promise<unknown>;
  unref?(): void;
  destroy(): void;
}

/** A second connection, made with the client's own settings. */
export interface Subscriber {
  readonly events: Emitter;
  /** Connects, and resolves once the server has confirmed the subscription. */
  subscribe(channel: string, onMessage: (message: string) => void): Promise<void>;
  close(): void;
}

/** A client, as this package needs it. */
export interface Driver {
  readonly events: Emitter;
  /** Whether the client has stopped for good, as opposed to being about to reconnect. */
  isClosed(): boolean;
  /** The socket that a command sent now would go to, if the client resends when that one drops. */
  socket(): object | undefined;
  eval(script: string, keys: string[], argument: string): Promise<unknown>;
  evalSha(digest: string, keys: string[], argument: string): Promise<unknown>;
  newSubscriber(): Subscriber;
}

function ioredisDriver(client: Ioredis): Driver {
  return {
    events: client,
    // Closed between attempts to reconnect, version 5 makes no more, but never changes its status.
    isClosed: () =>
      client.status === 'end' || (client.status === 'reconnecting' && !!client.manuallyClosing),
    socket: () => (client.status === 'ready' ? client.stream : undefined),
    eval: (script, keys, argument) => client.eval(script, keys.length, ...keys, argument),
    evalSha: (digest, keys, argument) => client.evalsha(digest, keys.length, ...keys, argument),
    newSubscriber(): Subscriber {
      const overrides = { lazyConnect: true };
      const copy = client.isCluster ? client.duplicate([], overrides) : client.duplicate(overrides);
      return {
        events: copy,
        async subscribe(channel, onMessage): Promise<void> {
          copy.on('message', (_channel, message) => onMessage(message));
          await copy.connect();
          copy.stream?.unref();
          await copy.subscribe(channel);
        },
        close: () => copy.disconnect(),
      };
    },
  };
}

function nodeRedisDriver(client: NodeRedis): Driver {
  return {
    events: client,
    isClosed: () => !client.isOpen,
    socket: () => undefined,
    eval: (script, keys, argument) => client.eval(script, { keys, arguments: [argument] }),
    evalSha: (digest, keys, argument) => client.evalSha(digest, { keys, arguments: [argument] }),
    newSubscriber(): Subscriber {
      // Closing a copy that shared the client's cache would empty it.
      const copy = client.duplicate({ clientSideCache: undefined, minimizeConnections: true });
      return {
        events: copy,
        async subscribe(channel, onMessage): Promise<void> {
          copy.unref?.();
          await copy.connect();
          await copy.subscribe(channel, onMessage);
        },
        close: () => copy.isOpen && copy.destroy(),
      };
    },
  };
}

/** Tells the libraries apart by how they spell `EVALSHA`. Throws for anything else. */
export function driverOf(client: RedisClient): Driver {
  const has = (method: string): boolean =>
    typeof (client as unknown as Record<string, unknown> | undefined)?.[method] === 'function';
  if (has('duplicate') && has('evalsha')) return ioredisDriver(client as Ioredis);
  if (has('duplicate') && has('evalSha')) return nodeRedisDriver(client as NodeRedis);
  throw badArgument('client', client, 'a client or Cluster client of ioredis or redis');
}
