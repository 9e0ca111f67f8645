// The host thread: it loads the user's module of jobs, and runs each call in its own
// `AsyncContext`. See protocol.ts.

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

/**
 * The jobs' stdout and stderr output is sent in pieces of this size, so that the calling thread can
 * check its timeout between pieces.
 */
const PIECE_BYTES = 16_384;

const { moduleUrl, requests, cancellations, news, store, shared } = workerData as HostData;

/** The calls whose caller is still waiting for a result. */
const wanted = new Map<number, AsyncContext>();
/** The ids of calls that were cancelled, but whose 'abort' message has not arrived yet. */
const cancelled = new Set<number>();
/** The error from the last request, if that request could not be deserialized. */
let unreadable: TypeError | undefined;
let isJoining = false;

function tell(report: News, isCallerBlocked: boolean = false): void {
  news.postMessage(report);
  announce(shared);
  if (!isCallerBlocked) requests.postMessage(undefined);
}

/** Returns the index of the first byte of the UTF-8 character that contains `bytes[index]`. */
function characterStart(bytes: Uint8Array, index: number): number {
  let start = index;
  while (start > index - 3 && (bytes[start] ?? 0) >> 6 === 0b10) start--;
  return start;
}

/**
 * Sends this thread's output to the calling thread through our own port. Node's built-in forwarding
 * needs the calling thread's event loop, so it loses output if that thread blocks and then exits.
 */
function relay(name: 'stdout' | 'stderr'): void {
  process[name]._writev = undefined;
  process[name]._write = (chunk: string | Uint8Array, encoding, done): void => {
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
    for (let start = 0, end; start < bytes.length; start = end) {
      end = characterStart(bytes, start + PIECE_BYTES);
      // Copy the bytes, because posting a view would clone the view's whole buffer.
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
  // `import` detects only some of a CommonJS module's exports. Its default export has all of them.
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
      // This thread has a larger stack than the calling thread, so it can send an object that is
      // nested too deeply for that thread to deserialize. Send the call's id first, so that the
      // calling thread knows which call to reject.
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
  // Keep the port referenced while any call is running. That call may be waiting only for an
  // 'abort' message, and this thread would otherwise exit before the message arrived.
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
