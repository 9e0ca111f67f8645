// Loads the job module and runs each call in a context of its own. See protocol.ts.

import { workerData } from 'node:worker_threads';
import { badArgument } from '@asyncex/core/internal';
import { AsyncContext } from './context.js';
import { announce, type HostData, type News, type Request } from './protocol.js';
import { pack, uncloneable, unpack } from './thrown.js';

type Jobs = Record<string, unknown>;

const { moduleUrl, requests, news, shared } = workerData as HostData;

/** The calls whose caller still waits. */
const wanted = new Map<number, AsyncContext>();
let lastId = 0;
let isJoining = false;

function tell(report: News, isCallerBlocked: boolean = false): void {
  news.postMessage(report);
  announce(shared);
  if (!isCallerBlocked) requests.postMessage(undefined);
}

/** Node's own relay needs the caller's event loop, so it loses what is printed before a quick exit. */
function relay(name: 'stdout' | 'stderr'): void {
  process[name]._writev = undefined;
  process[name]._write = (chunk: string | Uint8Array, encoding, done): void => {
    // A copy, because a small buffer is a view of a pool that would be cloned whole.
    tell([name, new Uint8Array(typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk)]);
    done();
  };
}

function callJob(jobs: Jobs, name: string, args: unknown[]): unknown {
  // `import` finds only some of a CommonJS module's exports. All are on its default.
  const owner = name in jobs ? jobs : (Object(jobs.default) as Jobs);
  const job = Object.hasOwn(owner, name) ? owner[name] : undefined;
  if (typeof job !== 'function') {
    throw badArgument('name', name, `a function that ${moduleUrl} exports`);
  }
  return Reflect.apply(job, owner, args);
}

async function answer(
  jobs: Jobs,
  id: number,
  [kind, name, args]: [string, string, unknown[]],
): Promise<void> {
  const isCallerBlocked = kind === 'runSync';
  try {
    const value = await AsyncContext.run((context) => {
      wanted.set(id, context);
      return callJob(jobs, name, args);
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
  // Not before: a call may be waiting for nothing but its caller's abort.
  if (isJoining && wanted.size === 0) requests.unref();
}

function serve(jobs: Jobs): void {
  requests.on('message', (request: Request) => {
    const id = ++lastId;
    if (request[0] === 'abort') {
      wanted.get(request[1])?.fail(unpack(request[2]));
      forget(request[1]);
    } else if (request[0] === 'join') {
      isJoining = true;
      forget(id);
    } else {
      void answer(jobs, id, request);
    }
  });
  requests.on('messageerror', (error) =>
    tell(['error', ++lastId, pack(uncloneable('An argument', error))]),
  );
}

relay('stdout');
relay('stderr');
import(moduleUrl).then(serve, (error: unknown) => {
  tell(['failure', pack(error)]);
  process.exit(1);
});
