import { errorMonitor, setMaxListeners } from 'node:events';
import {
  noServer,
  RECALLED,
  type ClientState,
  type SideConnection,
  type Driver,
  type ConnectionEvents,
  type Item,
  type ScriptCall,
  type Topology,
} from './driver.js';
import { listen, type Emitter } from './listen.js';
import { messageOf } from '../errors.js';
import type { Route } from '../connection/route.js';
import { slotOf } from '../connection/slot.js';

/** The members by which we recognise a `redis` client. */
export interface NodeRedisClient {
  /** Whether the client is connected or connecting. */
  readonly isOpen: boolean;
  /** Runs a script. */
  eval(script: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  /** Runs a script that the server has cached. */
  evalSha(digest: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  /** Copies the client. We use a copy to receive published messages. */
  duplicate(): unknown;
}

interface Address {
  readonly host?: string;
  readonly port?: number;
}

interface Pipeline {
  evalSha(digest: string, options: { keys: string[]; arguments: string[] }): Pipeline;
  wait(replicas: number, ms: number): Pipeline;
  execAsPipeline(): Promise<unknown[]>;
}

/**
 * A plain client, a Sentinel client or a Cluster client. A Cluster client has a plain client for
 * each node.
 */
interface NodeRedis extends NodeRedisClient, Emitter {
  readonly isReady?: boolean;
  readonly options?: { disableOfflineQueue?: boolean; socket?: Address };
  readonly slots?: ({ master: { client?: NodeRedis } } | undefined)[];
  readonly masters?: { client?: NodeRedis }[];
  readonly _slots?: { rediscover?(startWith: NodeRedis): Promise<unknown> };
  readonly _keyPrefix?: string | Buffer;
  readonly _commandOptions?: object;
  withCommandOptions(options: object): NodeRedis;
  duplicate(overrides?: object): NodeRedis;
  connect(): Promise<unknown>;
  subscribe(channel: string, listener: (message: string) => void): Promise<unknown>;
  wait(replicas: number, ms: number): Promise<unknown>;
  multi(): Pipeline;
  ping(): Promise<unknown>;
  /**
   * Only a Sentinel client has this method. It returns `undefined` while there is no connection to
   * a master.
   */
  getMasterNode?(): object | undefined;
  unref?(): void;
  destroy(): unknown;
}

/** How a Sentinel client reports an error from one of its connections. */
interface SentinelError {
  readonly type: 'MASTER' | 'REPLICA' | 'SENTINEL' | 'PUBSUBPROXY';
  readonly error: unknown;
}

/**
 * A group of commands that share one abort signal. If the connection drops, `recall` aborts the
 * signal, which removes the unsent commands from the client's queue.
 */
interface Batch {
  readonly controller: AbortController;
  readonly client: NodeRedis;
  /** Like `client`, but its replies are buffers. */
  binaryClient?: NodeRedis;
  pendingCount: number;
}

/**
 * How many commands share one abort signal. A signal for each command would be slow to create. One
 * signal for all commands would be slow too, because adding a listener scans the existing
 * listeners.
 */
const BATCH_SIZE = 100;

/**
 * Makes replies come back as buffers. The library identifies a reply's type by its first byte, and
 * 36 is the `$` that starts a string.
 */
const IN_BUFFERS = { typeMapping: { 36: Buffer } };

const addressOf = (node: Address | undefined): string | undefined =>
  node && `${node.host}:${node.port}`;

/**
 * The options for our extra connections. Such a connection must not share the user's client-side
 * cache, because closing the connection would empty that cache. Its command queue must have no
 * limit, because we may send any number of scripts before one `WAIT`.
 */
const COPY_OPTIONS = { clientSideCache: undefined, commandsQueueMaxLength: undefined };

/**
 * Sends the scripts and the `WAIT` as one pipeline, so that they all reach the same server. A
 * Sentinel client can switch masters between two commands, but it sends a pipeline to one socket,
 * and resends either the whole pipeline or none of it. The drawback is that an error in one script
 * fails them all.
 */
function runAsPipeline(
  copy: NodeRedis,
  calls: readonly ScriptCall[],
  replicas: number,
  ms: number,
): Promise<unknown>[] {
  const pipeline = copy.multi();
  for (const { route, line } of calls) {
    pipeline.evalSha(route.script.digest, { keys: route.keys, arguments: [line] });
  }
  const replies = pipeline.wait(replicas, ms).execAsPipeline();
  return Array.from({ length: calls.length + 1 }, async (_, index) => (await replies)[index]);
}

export class NodeRedisDriver implements Driver {
  readonly topology: Topology;
  readonly #client: NodeRedis;
  readonly #batches = new Set<Batch>();
  #batch: Batch | undefined;
  /**
   * A stand-in for the socket, whose identity tells callers whether a command may have been resent.
   * Only a Sentinel client resends commands, and it hides its real sockets. So we replace this
   * object whenever a Sentinel client's connection drops.
   */
  #socket = {};
  #isSeeking = false;

  constructor(client: NodeRedisClient) {
    this.#client = client as NodeRedis;
    const { slots, getMasterNode } = this.#client;
    this.topology = slots ? 'cluster' : getMasterNode ? 'sentinel' : 'single';
  }

  watch({ onReady, onError, onDrop }: ConnectionEvents): () => void {
    return listen(this.#client, [
      ['ready', onReady],
      // Unlike an 'error' listener, an `errorMonitor` listener does not count as handling the
      // error, so it does not change how the user's program behaves.
      [errorMonitor, onError],
      ['reconnecting', onDrop],
      ['node-error', (error: unknown, node?: Address) => onError(error, addressOf(node))],
      ['node-error', onDrop],
      ['client-error', ({ type, error }: SentinelError) => type === 'MASTER' && onError(error)],
      ['client-error', onDrop],
    ]);
  }

  watchEnd(onEnd: () => void): () => void {
    // A Cluster client emits 'disconnect' instead of 'end'.
    return listen(this.#client, [
      ['end', onEnd],
      ['disconnect', onEnd],
    ]);
  }

  isClosed(): boolean {
    return !this.#client.isOpen;
  }

  state(route: Route): ClientState {
    if (this.isClosed()) return 'closed';
    if (this.#client.getMasterNode) return this.#client.getMasterNode() ? 'up' : 'queueing';
    if (this.topology === 'cluster' && this.#client.isReady === false) return 'queueing';
    const node = this.#node(route);
    // If the Cluster client has not connected to the node yet, or has given up on that node, report
    // 'up'. The command then goes to the Cluster client, which deals with the missing connection.
    if (!node?.isOpen || node.isReady) return 'up';
    return node.options?.disableOfflineQueue ? 'refusing' : 'queueing';
  }

  seek(route: Route): void {
    const search = this.#isSeeking ? undefined : this.#search(route);
    if (!search) return;
    this.#isSeeking = true;
    const onSettled = (): boolean => (this.#isSeeking = false);
    search.then(onSettled, onSettled);
  }

  nodeAddress(route: Route): string | undefined {
    return this.topology === 'cluster' ? addressOf(this.#node(route)?.options?.socket) : undefined;
  }

  server(route: Route): object {
    return this.#node(route) ?? this.#client;
  }

  socket(): object {
    return this.#socket;
  }

  async run(route: Route, line: string, withSource: boolean, items?: Item[]): Promise<unknown> {
    const { script, keys } = route;
    const batch = this.#openBatch();
    const client = items
      ? (batch.binaryClient ??= this.#recalledBy(batch.controller, IN_BUFFERS))
      : batch.client;
    const options = { keys, arguments: items ? ([line, ...items] as string[]) : [line] };
    batch.pendingCount++;
    try {
      return await (withSource
        ? client.eval(script.source, options)
        : client.evalSha(script.digest, options));
    } catch (error) {
      const isAbort = messageOf(error) === 'The command was aborted';
      throw isAbort && batch.controller.signal.aborted ? RECALLED : error;
    } finally {
      if (--batch.pendingCount === 0 && batch !== this.#batch) this.#batches.delete(batch);
    }
  }

  // Takes back the commands that the client has not written to its socket. The client writes
  // commands in a later turn of the event loop, so the connection may drop with some still unsent.
  recall(): void {
    if (this.#client.getMasterNode) this.#socket = {};
    for (const { controller } of this.#batches) controller.abort();
    this.#batches.clear();
    this.#batch = undefined;
  }

  copy(route: Route, onDrop: (error?: unknown) => void): SideConnection {
    const node = this.#node(route);
    if (!node) throw noServer();
    const keyPrefix = this.#client._keyPrefix;
    const copy = node.duplicate({ ...COPY_OPTIONS, ...(keyPrefix && { keyPrefix }) });
    // Ignore a Sentinel client's errors. It reports each sentinel that it cannot reach, and then
    // tries the next.
    copy.on('error', node.getMasterNode ? () => {} : onDrop);
    for (const event of ['end', 'reconnecting']) copy.on(event, onDrop);
    copy.unref?.();
    return {
      connect: () => copy.connect(),
      subscribe: (channel, onMessage) => copy.subscribe(channel, onMessage),
      runAndWait(calls, replicas, ms): Promise<unknown>[] {
        if (node.getMasterNode) return runAsPipeline(copy, calls, replicas, ms);
        const replies = calls.map(({ route: { script, keys }, line }) =>
          copy.evalSha(script.digest, { keys, arguments: [line] }),
        );
        return [...replies, copy.wait(replicas, ms)];
      },
      close: () => copy.isOpen && copy.destroy(),
    };
  }

  #search(route: Route): Promise<unknown> | undefined {
    const client = this.#client;
    // A Sentinel client looks for the master only when it has a command to send, so send a `PING`.
    if (client.getMasterNode) return client.getMasterNode() ? undefined : client.ping();
    // A Cluster client has no public way to look for a new master, so call a private method. The
    // client's `socketTimeout` would not detect a silent node, because every write restarts that
    // timer.
    const silent = this.#node(route);
    const others = client.masters?.filter((node) => node.client !== silent && node.client?.isReady);
    const other = others?.[Math.floor(Math.random() * others.length)]?.client;
    return other && client._slots?.rediscover?.(other);
  }

  #openBatch(): Batch {
    if (this.#batch && this.#batch.pendingCount < BATCH_SIZE) return this.#batch;
    const controller = new AbortController();
    setMaxListeners(0, controller.signal);
    this.#batch = { controller, client: this.#recalledBy(controller), pendingCount: 0 };
    this.#batches.add(this.#batch);
    return this.#batch;
  }

  #recalledBy({ signal }: AbortController, options?: object): NodeRedis {
    const client = this.#client;
    return client.withCommandOptions({
      ...client._commandOptions,
      ...options,
      abortSignal: signal,
      // Turn off the command timeout. Up to version 6.1 of `redis`, a timeout removes a command
      // from the client's queue even if an abort has already removed it. That corrupts the queue,
      // and the client can never close. Our callers have their own time limits.
      timeout: 0,
    });
  }

  #node({ keys }: Route): NodeRedis | undefined {
    const { slots, _keyPrefix = '' } = this.#client;
    return slots ? slots[slotOf(_keyPrefix + keys[0])]?.master.client : this.#client;
  }
}
