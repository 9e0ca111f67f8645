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

/** How long a blocked caller waits for the supervisor to start, in ms. Nothing supervises that. */
const START_LIMIT = 10_000;
/** How long a job's output is written at a stretch before this thread's timers get a turn, in ms. */
const OUTPUT_SLICE = 2;

const loop = /* @__PURE__ */ new EventLoop();

/** Who is told what happens on the thread. */
export interface ThreadListener {
  onValue(id: number, value: unknown): void;
  onError(id: number, error: unknown): void;
  /** The thread can take no more calls. It may be told more than once. */
  onFailure(error: unknown): void;
  onExit(code: number): void;
}

function workerUrl(name: string): string {
  // A bundle has no such file beside it, and a CommonJS one has no `import.meta.url` either.
  const file = `./${name}.worker.js`;
  const url = URL.canParse(file, import.meta.url) && new URL(file, import.meta.url);
  if (url && existsSync(url)) return url.href;
  throw new InvalidStateError(
    `${url || file} is missing. Leave AsyncContextThread out of your bundle: mark its package as external`,
  );
}

const isObject = (value: unknown): boolean => typeof value === 'object' && value !== null;

/** The caller's end of the protocol in protocol.ts. */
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
  /** The count of news just before the last request was sent. */
  #countAtSend = 0;
  /** How the host ended. It is told last, so that it never overtakes the host's replies. */
  readonly #ends: News[] = [];
  #nextNewsId = 0;
  #keepsAlive = true;
  #piecesWritten = 0;
  /** How many had been sent when a call was last given up. The process stays for those, and no more. */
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
        // The supervisor no longer keeps the process alive for what is unread.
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
    // Only an object can be unreadable.
    if (args.some(isObject)) this.#send(['sent', id]);
  }

  /** Keeps a call from starting, if it has yet to, and then closes what it transferred. */
  withdraw(id: number): void {
    this.#cancellations.postMessage(id);
    if (this.#hasSentParcel) this.#store.postMessage(['discard', id] satisfies StoreRequest);
  }

  /** Withdraws a call or, if it has started, aborts its signal. */
  abort(id: number, reason: unknown): void {
    this.withdraw(id);
    this.#piecesOwed = Atomics.load(this.#shared, PIECE_COUNT);
    if (this.#isOutputOwed) this.#rest();
    this.#send(['abort', id, pack(reason)]);
  }

  /** Lets the host exit once it has run out of work. */
  join(): void {
    this.#send(['join']);
  }

  /** Stops the host wherever it is. The supervisor does it, and so can tell when it has stopped. */
  terminate(): void {
    this.#supervisor.postMessage(undefined);
  }

  /** Blocks, passing on the news, until `isDone` or for `timeout` ms. Returns `isDone()`. */
  blockUntil(isDone: () => boolean, timeout: number): boolean {
    const deadline = now() + timeout;
    this.#spinner.spinWhile(this.#shared, NEWS_COUNT, this.#countAtSend);
    for (;;) {
      // Read before the ports are, so that news which comes in between ends the wait at once.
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

  /** Node delivers a port's events in long runs, so after output they are ignored for a turn. */
  #readBetweenTurns(): void {
    if (this.#isResting) return;
    const before = this.#piecesWritten;
    this.#readNews(now() + OUTPUT_SLICE);
    if (this.#piecesWritten !== before) this.#rest();
  }

  #rest(): void {
    // First, since a rest that is under way may have to keep the process alive from now on.
    const turn = loop.nextTurn(this.#isOutputOwed);
    if (this.#isResting) return;
    this.#isResting = true;
    void turn.then(() => {
      this.#isResting = false;
      this.#readBetweenTurns();
    });
  }

  /** Passes on what has happened. Returns false if it stopped early, as output had taken it past `until`. */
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
    // Whoever watches this thread's workers sees only the supervisor, which opens no primitive.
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
