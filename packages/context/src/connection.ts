import { existsSync } from 'node:fs';
import {
  MessageChannel,
  receiveMessageOnPort,
  type MessagePort,
  type ResourceLimits,
  type Worker,
} from 'node:worker_threads';
import { InvalidStateError } from '@asyncex/core';
import {
  IS_SUPERVISED,
  NEWS_COUNT,
  type News,
  type Request,
  type SupervisorData,
} from './protocol.js';
import { Spinner } from './spinner.js';
import { startWorker } from './start-worker.js';
import { uncloneable, unpack } from './thrown.js';

/** How long a blocked caller waits for the supervisor to start, in ms. Nothing supervises that. */
const START_LIMIT = 10_000;

/** Who is told what happens on the thread. */
export interface ThreadListener {
  onValue(id: number, value: unknown): void;
  onError(id: number, error: unknown): void;
  /** The thread can take no more calls. It may be told more than once. */
  onFailure(error: unknown): void;
  onExit(code: number): void;
}

function workerUrl(name: string): string {
  const url = new URL(`./${name}.worker.js`, import.meta.url);
  if (existsSync(url)) return url.href;
  throw new InvalidStateError(
    `${url.href} is missing. Leave AsyncContextThread out of your bundle`,
  );
}

/** The caller's end of the protocol in protocol.ts. */
export class Connection {
  readonly #listener: ThreadListener;
  readonly #supervisor: Worker;
  readonly #requests: MessagePort;
  readonly #hostNews: MessagePort;
  readonly #supervisorNews: MessagePort;
  readonly #shared = new Int32Array(new SharedArrayBuffer(8));
  readonly #spinner = new Spinner();
  /** The count of news just before the last request was sent. */
  #countAtSend = 0;
  #lastId = 0;
  #nextNewsId = 0;
  #keepsAlive = true;

  constructor(
    moduleUrl: string,
    resourceLimits: ResourceLimits | undefined,
    listener: ThreadListener,
  ) {
    const [requests, hostNews, supervisorNews] = [
      new MessageChannel(),
      new MessageChannel(),
      new MessageChannel(),
    ];
    this.#listener = listener;
    this.#requests = requests.port1;
    this.#hostNews = hostNews.port1;
    this.#supervisorNews = supervisorNews.port1;
    const workerData: SupervisorData = {
      hostUrl: workerUrl('context-host'),
      host: { moduleUrl, requests: requests.port2, news: hostNews.port2, shared: this.#shared },
      resourceLimits,
      news: supervisorNews.port2,
    };
    const transferList = [requests.port2, hostNews.port2, supervisorNews.port2];
    this.#supervisor = startWorker(workerUrl('context-supervisor'), { workerData, transferList })
      .on('error', (error) => listener.onFailure(error))
      .on('exit', (code) => {
        this.readNews();
        for (const port of [this.#requests, this.#hostNews, this.#supervisorNews]) port.close();
        listener.onExit(code);
      });
    this.#requests.on('message', () => this.#readHostNews()).unref();
    this.keepAlive(false);
  }

  /** Sets whether the thread keeps the process alive. */
  keepAlive(isNeeded: boolean): void {
    if (isNeeded === this.#keepsAlive) return;
    this.#keepsAlive = isNeeded;
    if (isNeeded) this.#supervisor.ref();
    else this.#supervisor.unref();
  }

  /** Returns the request's id. If it cannot be cloned, throws and sends nothing. */
  send(request: Request): number {
    this.#countAtSend = Atomics.load(this.#shared, NEWS_COUNT);
    this.#requests.postMessage(request);
    return ++this.#lastId;
  }

  /** Passes on all that has happened so far. */
  readNews(): void {
    // Taken first and told last, so that the thread's end never overtakes its last replies.
    const ends: News[] = [];
    for (let got; (got = receiveMessageOnPort(this.#supervisorNews));) ends.push(got.message);
    this.#readHostNews();
    for (const news of ends) this.#tell(news);
  }

  /** Blocks, passing on the news, until `isDone` or for `timeout` ms. Returns `isDone()`. */
  blockUntil(isDone: () => boolean, timeout: number): boolean {
    const deadline = performance.now() + timeout;
    this.#spinner.spinWhile(this.#shared, NEWS_COUNT, this.#countAtSend);
    for (let isLate = false; ;) {
      // Read before the ports are, so that news which comes in between ends the wait at once.
      const count = Atomics.load(this.#shared, NEWS_COUNT);
      this.readNews();
      if (isDone() || isLate) return isDone();
      const remaining = deadline - performance.now();
      const slice = Math.min(remaining, START_LIMIT);
      const wasQuiet = Atomics.wait(this.#shared, NEWS_COUNT, count, slice) === 'timed-out';
      isLate = remaining <= 0 || (wasQuiet && slice === remaining);
      if (wasQuiet && !isLate && !Atomics.load(this.#shared, IS_SUPERVISED)) {
        throw new InvalidStateError(
          `The thread has not started after ${START_LIMIT} ms. A preloaded module may fail in workers`,
        );
      }
    }
  }

  #readHostNews(): void {
    for (;;) {
      let news: News | undefined;
      try {
        news = receiveMessageOnPort(this.#hostNews)?.message;
      } catch (error) {
        this.#listener.onError(this.#nextNewsId, uncloneable('The result', error));
        continue;
      }
      if (!news) return;
      this.#tell(news);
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
        return this.#listener.onExit(news[1]);
      default:
        process[news[0]].write(news[1]);
    }
  }
}
