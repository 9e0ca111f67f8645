import { existsSync } from 'node:fs';
import {
  MessageChannel,
  receiveMessageOnPort,
  type MessagePort,
  type ResourceLimits,
  type TransferListItem,
  type Worker,
} from 'node:worker_threads';
import { InvalidStateError } from '@asyncex/core';
import { CHILD_EXIT } from '@asyncex/core/internal';
import { EventLoop, now } from '@asyncex/core/shared';
import { deposit } from './parcel-store.js';
import { needsParcel, wrap } from './parcel.js';
import {
  HOST_ID,
  IS_SUPERVISED,
  NEWS_COUNT,
  PIECE_COUNT,
  SHARED_WORDS,
  type Call,
  type News,
  type HostRequest,
  type StoreRequest,
  type SupervisorData,
} from './protocol.js';
import { Spinner } from './spinner.js';
import { startWorker } from './start-worker.js';
import { pack, uncloneable, unpack, type Packed } from './thrown.js';

/**
 * How long `runSync` waits, in ms, for the supervisor thread, which starts the worker that runs the
 * jobs. If the supervisor fails to start, a blocked thread gets no `error` event, and without this
 * limit could wait for ever.
 */
const START_LIMIT = 10_000;
/** After writing a job's output for this many ms, we pause so that this thread's timers can run. */
const OUTPUT_SLICE = 2;

const loop = /* @__PURE__ */ new EventLoop();

/** Receives the events of the thread that runs the jobs. */
export interface ThreadListener {
  onValue(id: number, value: unknown): void;
  onError(id: number, error: unknown): void;
  /** Called when the thread can take no more calls. It may be called more than once. */
  onFailure(error: unknown): void;
  onExit(code: number): void;
}

function workerUrl(name: string): string {
  // If the user bundles this package, the worker's file is not next to the bundle. A CommonJS
  // bundle also has no `import.meta.url`.
  const file = `./${name}.worker.js`;
  const url = URL.canParse(file, import.meta.url) && new URL(file, import.meta.url);
  if (url && existsSync(url)) return url.href;
  throw new InvalidStateError(
    `${url || file} is missing. Leave AsyncContextThread out of your bundle: mark its package as external`,
  );
}

const isObject = (value: unknown): boolean => typeof value === 'object' && value !== null;

/** The calling thread's side of the protocol that protocol.ts describes. */
export class Connection {
  readonly #listener: ThreadListener;
  readonly #supervisor: Worker;
  readonly #requests: MessagePort;
  readonly #cancellations: MessagePort;
  readonly #hostNews: MessagePort;
  readonly #supervisorNews: MessagePort;
  readonly #store: MessagePort;
  readonly #shared = new Int32Array(new SharedArrayBuffer(4 * SHARED_WORDS));
  readonly #spinner = new Spinner();
  /** The shared count of messages to this thread, as it was just before the last call was sent. */
  #countAtSend = 0;
  /**
   * The reports of how the thread that runs the jobs ended. They are delivered after all of that
   * thread's own messages, so that a result is never overtaken by the exit.
   */
  readonly #ends: News[] = [];
  #nextNewsId = 0;
  #keepsAlive = true;
  #piecesWritten = 0;
  /**
   * How many pieces of stdout and stderr output the jobs had sent when a call was last cancelled.
   * The process stays alive until that many pieces have been written. Later output does not keep it
   * alive.
   */
  #piecesOwed = 0;
  #hasSentParcel = false;
  #isResting = false;
  #isClosed = false;

  constructor(
    moduleUrl: string,
    resourceLimits: ResourceLimits | undefined,
    listener: ThreadListener,
  ) {
    const [hostUrl, supervisorUrl] = [workerUrl('context-host'), workerUrl('context-supervisor')];
    const [requests, cancellations, hostNews, supervisorNews, store] = [
      new MessageChannel(),
      new MessageChannel(),
      new MessageChannel(),
      new MessageChannel(),
      new MessageChannel(),
    ];
    this.#listener = listener;
    this.#requests = requests.port1;
    this.#cancellations = cancellations.port1;
    this.#hostNews = hostNews.port1;
    this.#supervisorNews = supervisorNews.port1;
    this.#store = store.port1;
    const workerData: SupervisorData = {
      hostUrl,
      host: {
        moduleUrl,
        requests: requests.port2,
        cancellations: cancellations.port2,
        news: hostNews.port2,
        shared: this.#shared,
      },
      resourceLimits,
      news: supervisorNews.port2,
      store: store.port2,
    };
    const transferList = [
      requests.port2,
      cancellations.port2,
      hostNews.port2,
      supervisorNews.port2,
      store.port2,
    ];
    this.#supervisor = startWorker(supervisorUrl, { workerData, transferList })
      .on('error', (error) => listener.onFailure(error))
      .on('exit', (code) => {
        this.#readEnds();
        this.#noteEnd(['exit', code]);
        this.#readBetweenTurns();
        // The supervisor thread has exited, so it cannot keep the process alive while messages
        // remain to be read. `#rest` schedules another read, which does keep the process alive.
        if (!this.#isClosed) this.#rest();
      });
    this.#requests.on('message', () => this.#readBetweenTurns()).unref();
    this.keepAlive(false);
  }

  /** Sets whether the thread keeps the process alive. */
  keepAlive(isNeeded: boolean): void {
    if (isNeeded === this.#keepsAlive) return;
    this.#keepsAlive = isNeeded;
    if (isNeeded) this.#supervisor.ref();
    else this.#supervisor.unref();
  }

  /** Sends a call. If it cannot be cloned, throws and sends nothing. */
  call(request: Required<Call>, transfer?: TransferListItem[]): void {
    const [kind, id, name, args] = request;
    this.#countAtSend = Atomics.load(this.#shared, NEWS_COUNT);
    if (transfer && needsParcel(transfer)) {
      deposit(this.#store, this.#shared, id, wrap(args, transfer));
      this.#hasSentParcel = true;
      return this.#send([kind, id, name]);
    }
    this.#requests.postMessage(request, transfer);
    // 'sent' repeats the call's id, so that the worker can reject a call that it fails to
    // deserialize. Only an object can cause that failure, so other calls need no 'sent' message.
    if (args.some(isObject)) this.#send(['sent', id]);
  }

  /** Stops a call from starting, if it has not started yet, and closes what it transferred. */
  withdraw(id: number): void {
    this.#cancellations.postMessage(id);
    if (this.#hasSentParcel) this.#store.postMessage(['discard', id] satisfies StoreRequest);
  }

  /** Stops a call from starting or, if it has already started, aborts its signal. */
  abort(id: number, reason: unknown): void {
    this.withdraw(id);
    this.#piecesOwed = Atomics.load(this.#shared, PIECE_COUNT);
    if (this.#isOutputOwed) this.#rest();
    this.#send(['abort', id, pack(reason)]);
  }

  /** Lets the thread that runs the jobs exit once it has run out of work. */
  join(): void {
    this.#send(['join']);
  }

  /**
   * Terminates the thread that runs the jobs. The request goes through that thread's parent, the
   * supervisor, which then reports when the thread has stopped.
   */
  terminate(): void {
    this.#supervisor.postMessage(undefined);
  }

  /**
   * Blocks and handles incoming messages until `isDone` returns true or `timeout` ms have passed.
   * Returns `isDone()`.
   */
  blockUntil(isDone: () => boolean, timeout: number): boolean {
    const deadline = now() + timeout;
    this.#spinner.spinWhile(this.#shared, NEWS_COUNT, this.#countAtSend);
    for (;;) {
      // Read the count before reading the ports. If a message arrives in between, the count will
      // have changed and `Atomics.wait` will return at once.
      const count = Atomics.load(this.#shared, NEWS_COUNT);
      const isAllRead = this.#readNews(now() + OUTPUT_SLICE);
      const remaining = deadline - now();
      if (isDone() || remaining <= 0) {
        if (!isAllRead) this.#rest();
        return isDone();
      }
      if (!isAllRead) continue;
      const slice = Math.min(remaining, START_LIMIT);
      const wasQuiet = Atomics.wait(this.#shared, NEWS_COUNT, count, slice) === 'timed-out';
      if (wasQuiet && slice < remaining && !Atomics.load(this.#shared, IS_SUPERVISED)) {
        throw new InvalidStateError(
          `The thread has not started after ${START_LIMIT} ms. A preloaded module may fail in workers`,
        );
      }
    }
  }

  get #isOutputOwed(): boolean {
    return this.#ends.length > 0 || ((this.#piecesOwed - this.#piecesWritten) | 0) > 0;
  }

  #send(request: HostRequest): void {
    this.#requests.postMessage(request);
  }

  /**
   * Reads the worker's messages when a port event announces them. Node delivers many port events in
   * a row without running timers, so a job that prints a lot could starve this thread's timers.
   * After writing output, we therefore ignore these events until the event loop has had a turn.
   */
  #readBetweenTurns(): void {
    if (this.#isResting) return;
    const before = this.#piecesWritten;
    this.#readNews(now() + OUTPUT_SLICE);
    if (this.#piecesWritten !== before) this.#rest();
  }

  #rest(): void {
    // Call `nextTurn` even if we are already waiting for the next turn of the event loop. The
    // earlier call may not have kept the process alive, and there may now be output that must be
    // written.
    const turn = loop.nextTurn(this.#isOutputOwed);
    if (this.#isResting) return;
    this.#isResting = true;
    void turn.then(() => {
      this.#isResting = false;
      this.#readBetweenTurns();
    });
  }

  /**
   * Handles the messages that have arrived. Returns false if it stopped early because writing
   * output took it past the time `until`.
   */
  #readNews(until: number): boolean {
    if (this.#isClosed) return true;
    this.#readEnds();
    if (!this.#readHostNews(until)) return false;
    while (this.#ends.length > 0) this.#tell(this.#ends.shift()!);
    return true;
  }

  #readEnds(): void {
    for (let got; !this.#isClosed && (got = receiveMessageOnPort(this.#supervisorNews));) {
      this.#noteEnd(got.message);
    }
  }

  #noteEnd(news: News): void {
    this.#ends.push(news);
    // Code that watches this thread's workers sees only the supervisor thread, and not the
    // supervisor's child, which runs the jobs. Tell that code that the child has ended, so that it
    // can reclaim the child's locks.
    const hostId = Atomics.load(this.#shared, HOST_ID);
    if (news[0] === 'exit' && hostId > 0) this.#supervisor.emit(CHILD_EXIT, hostId);
  }

  #readHostNews(until: number): boolean {
    for (;;) {
      let news: News | undefined;
      try {
        news = receiveMessageOnPort(this.#hostNews)?.message;
      } catch (error) {
        this.#listener.onError(this.#nextNewsId, uncloneable('The result', error));
        continue;
      }
      if (!news) return true;
      this.#tell(news);
      if ((news[0] === 'stdout' || news[0] === 'stderr') && now() > until) return false;
    }
  }

  #tell(news: News): void {
    switch (news[0]) {
      case 'value':
        return this.#listener.onValue(news[1], news[2]);
      case 'error':
        return this.#listener.onError(news[1], unpack(news[2]));
      case 'next':
        return void (this.#nextNewsId = news[1]);
      case 'failure':
        return this.#listener.onFailure(unpack(news[1]));
      case 'exit':
        return this.#close(news[1], news[2]);
      default:
        this.#piecesWritten++;
        process[news[0]].write(news[1]);
    }
  }

  #close(code: number, error: Packed | undefined): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    for (const port of [this.#requests, this.#cancellations, this.#store]) port.close();
    for (const port of [this.#hostNews, this.#supervisorNews]) port.close();
    if (error) this.#listener.onFailure(unpack(error));
    this.#listener.onExit(code);
  }
}
