// Loads the job module and runs each call in a context of its own. See protocol.ts.

import { receiveMessageOnPort, threadId, workerData } from 'node:worker_threads';
import { InvalidStateError } from '@asyncex/core';
import { badArgument } from '@asyncex/core/internal';
import { AsyncContext } from './context.js';
import { claim } from './parcel-store.js';
import { unwrap } from './parcel.js';
import {
  announce,
  HOST_ID,
  PIECE_COUNT,
  type Call,
  type HostData,
  type News,
  type HostRequest,
  type StoreRequest,
} from './protocol.js';
import { pack, uncloneable, unpack } from './thrown.js';

type Jobs = Record<string, unknown>;

/** Output crosses in pieces of this size, and the caller looks at the time after writing each. */
const PIECE_BYTES = 16_384;

const { moduleUrl, requests, cancellations, news, store, shared } = workerData as HostData;

/** The calls whose caller still waits. */
const wanted = new Map<number, AsyncContext>();
/** The calls that were given up, and whose abort is still to come. */
const cancelled = new Set<number>();
/** Why the last request could not be read. */
let unreadable: TypeError | undefined;
let isJoining = false;

function tell(report: News, isCallerBlocked: boolean = false): void {
  news.postMessage(report);
  announce(shared);
  if (!isCallerBlocked) requests.postMessage(undefined);
}

/** Where the UTF-8 character at `index` begins. */
function characterStart(bytes: Uint8Array, index: number): number {
  let start = index;
  while (start > index - 3 && (bytes[start] ?? 0) >> 6 === 0b10) start--;
  return start;
}

/** Node's own relay needs the caller's event loop, so it loses what is printed before a quick exit. */
function relay(name: 'stdout' | 'stderr'): void {
  process[name]._writev = undefined;
  process[name]._write = (chunk: string | Uint8Array, encoding, done): void => {
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
    for (let start = 0, end; start < bytes.length; start = end) {
      end = characterStart(bytes, start + PIECE_BYTES);
      // A copy, because a view would be cloned with the whole of its buffer.
      tell([name, new Uint8Array(bytes.subarray(start, end))]);
      Atomics.add(shared, PIECE_COUNT, 1);
    }
    done();
  };
}

function claimArguments(id: number): unknown[] {
  const parcel = claim(store, shared, id);
  if (!parcel) throw new InvalidStateError('The call was cancelled before it started');
  try {
    return unwrap(parcel).args;
  } catch (error) {
    throw uncloneable('An argument', error);
  }
}

function callJob(jobs: Jobs, [, id, name, args]: Call): unknown {
  // `import` finds only some of a CommonJS module's exports. All are on its default.
  const owner = name in jobs ? jobs : (Object(jobs.default) as Jobs);
  const job = Object.hasOwn(owner, name) ? owner[name] : undefined;
  if (typeof job !== 'function') {
    if (!args) store.postMessage(['discard', id] satisfies StoreRequest);
    throw badArgument('name', name, `a function that ${moduleUrl} exports`);
  }
  return Reflect.apply(job, owner, args ?? claimArguments(id));
}

async function answer(jobs: Jobs, call: Call): Promise<void> {
  const [kind, id, name] = call;
  const isCallerBlocked = kind === 'runSync';
  try {
    const value = await AsyncContext.run((context) => {
      wanted.set(id, context);
      return callJob(jobs, call);
    });
    if (!wanted.has(id)) return;
    try {
      // This thread's stack is the larger, so it can write an object too deep for the caller to read.
      if (typeof value === 'object') news.postMessage(['next', id] satisfies News);
      tell(['value', id, value], isCallerBlocked);
    } catch (error) {
      throw uncloneable(`The result of ${name}`, error);
    }
  } catch (error) {
    if (!wanted.has(id)) return;
    news.postMessage(['next', id] satisfies News);
    tell(['error', id, pack(error)], isCallerBlocked);
  } finally {
    forget(id);
  }
}

function forget(id: number): void {
  wanted.delete(id);
  leaveIfDone();
}

function leaveIfDone(): void {
  // Not before: a call may be waiting for nothing but its caller's abort.
  if (isJoining && wanted.size === 0) requests.unref();
}

function readCancellations(): Set<number> {
  for (let got; (got = receiveMessageOnPort(cancellations));) cancelled.add(got.message);
  return cancelled;
}

function serve(jobs: Jobs): void {
  requests.on('messageerror', (error) => (unreadable = uncloneable('An argument', error)));
  requests.on('message', (request: HostRequest) => {
    const failure = unreadable;
    unreadable = undefined;
    switch (request[0]) {
      case 'sent':
        return failure && tell(['error', request[1], pack(failure)]);
      case 'abort':
        readCancellations().delete(request[1]);
        wanted.get(request[1])?.fail(unpack(request[2]));
        return forget(request[1]);
      case 'join':
        isJoining = true;
        return leaveIfDone();
      default:
        if (!readCancellations().has(request[1])) void answer(jobs, request);
    }
  });
}

Atomics.store(shared, HOST_ID, threadId);
relay('stdout');
relay('stderr');
import(moduleUrl).then(serve, (error: unknown) => {
  tell(['failure', pack(error)]);
  process.exit(1);
});
