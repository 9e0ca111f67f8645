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

/** What tells a `redis` client from any other object. */
export interface NodeRedisClient {
  /** Whether it is connected or connecting. */
  readonly isOpen: boolean;
  /** Runs a script. */
  eval(script: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  /** Runs a script that the server knows. */
  evalSha(digest: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  /** Makes the second connection, which receives pushes. */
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

/** A plain client, a Sentinel client, or a Cluster client, whose nodes each have a plain one. */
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
  /** Only a Sentinel client has it. It gives nothing while there is no connection to a master. */
  getMasterNode?(): object | undefined;
  unref?(): void;
  destroy(): unknown;
}

/** How a Sentinel client reports an error of one of its connections. */
interface SentinelError {
  readonly type: 'MASTER' | 'REPLICA' | 'SENTINEL' | 'PUBSUBPROXY';
  readonly error: unknown;
}

/** Commands that share the signal by which they can be recalled. */
interface Batch {
  readonly controller: AbortController;
  readonly client: NodeRedis;
  /** The same, answering in buffers. */
  binaryClient?: NodeRedis;
  pendingCount: number;
}

/** A signal for each command would be slow, and so would one for all: it scans its listeners. */
const BATCH_SIZE = 100;

/** The library numbers each type of reply by its first byte: 36 is the `$` of a string. */
const IN_BUFFERS = { typeMapping: { 36: Buffer } };

const addressOf = (node: Address | undefined): string | undefined =>
  node && `${node.host}:${node.port}`;

/**
 * Closing a copy that shared the client's cache would empty that cache. And any number of commands can
 * be sent before one `WAIT`, so the copy's queue must have no limit.
 */
const COPY_OPTIONS = { clientSideCache: undefined, commandsQueueMaxLength: undefined };

/**
 * A Sentinel client can change masters between two commands, but it sends a pipeline to one socket, and
 * resends it whole or not at all. The price is that one script's error fails them all.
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
  /** Only a Sentinel client resends, and it hides its sockets. So this changes at each drop. */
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
      // Unlike a listener for 'error', this leaves an error that the user ignores unhandled.
      [errorMonitor, onError],
      ['reconnecting', onDrop],
      ['node-error', (error: unknown, node?: Address) => onError(error, addressOf(node))],
      ['node-error', onDrop],
      ['client-error', ({ type, error }: SentinelError) => type === 'MASTER' && onError(error)],
      ['client-error', onDrop],
    ]);
  }

  watchEnd(onEnd: () => void): () => void {
    // A Cluster client calls it 'disconnect'.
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
    // A node that the Cluster client has yet to connect to, or has given up on, is its to deal with.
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

  // It writes in a later turn of the event loop, by when the connection may have gone.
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
    // A Sentinel client reports each sentinel that it cannot reach, and goes on to the next.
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
    // A Sentinel client looks for the master when it has a command to send.
    if (client.getMasterNode) return client.getMasterNode() ? undefined : client.ping();
    // A Cluster client has no public way, and its `socketTimeout` is put off by every write.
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
      // Up to version 6.1, a command's timeout removes it from the client's queue even after an abort
      // has. That corrupts the queue, and the client can never close. Our callers have their own limits.
      timeout: 0,
    });
  }

  #node({ keys }: Route): NodeRedis | undefined {
    const { slots, _keyPrefix = '' } = this.#client;
    return slots ? slots[slotOf(_keyPrefix + keys[0])]?.master.client : this.#client;
  }
}
