import { fork } from 'node:child_process';
import { on, once } from 'node:events';
import { expect, onTestFinished } from 'vitest';
import { close, libraries } from './clients.js';
import { startProxy } from './proxy.js';
import { startServer } from './server.js';

/** A server for one test, and what the test connects to it. All of it ends with the test. */
export async function createWorld(library = 'ioredis', ...settings: string[]) {
  const server = await startServer(...settings);
  const cleanups = [];
  onTestFinished(async () => {
    for (const cleanup of cleanups.reverse()) await cleanup();
    await server.stop();
  });

  async function connect(options?, port = server.port, using = library) {
    const client = await libraries[using](port, options);
    cleanups.push(() => close(client));
    return client;
  }
  const admin = await connect({}, server.port, 'ioredis');
  const sum = async (pattern, measure) =>
    (await Promise.all((await admin.keys(pattern)).map(measure))).reduce((a, b) => a + b, 0);
  const claims = () => sum('*:state:*', async (key) => Math.max(0, (await admin.hlen(key)) - 1));
  const queued = () => sum('*:queue:*', (key) => admin.zcard(key));

  return {
    server,
    admin,
    connect,
    claims,
    queued,
    untilClaims: (count) => expect.poll(claims).toBe(count),
    untilQueued: (count) => expect.poll(queued).toBe(count),
    untilSubscribers: (count) => expect.poll(() => admin.pubsub('CHANNELS')).toHaveLength(count),

    /** How many times the script has been called. */
    async scriptCalls() {
      const stats = await admin.info('commandstats');
      return [...stats.matchAll(/cmdstat_eval(?:sha)?:calls=(\d+)/g)].reduce(
        (n, m) => n + +m[1],
        0,
      );
    },

    async connectThroughProxy(options?) {
      const proxy = await startProxy(server.port);
      cleanups.push(proxy.stop);
      return { proxy, client: await connect(options, proxy.port) };
    },

    /** Runs one of the jobs in fixtures/peer.js in another process. */
    spawn(job, options = {}) {
      const settings = JSON.stringify({ library, port: server.port, ...options });
      const child = fork(new URL('../fixtures/peer.js', import.meta.url), [job, settings], {
        execArgv: [],
      });
      const messages = on(child, 'message');
      const exited = once(child, 'exit').then(([code]) => code);
      cleanups.push(() => (child.kill('SIGKILL'), exited));
      return { child, exited, next: async () => (await messages.next()).value[0] };
    },
  };
}

/** Resolves with the reason once `signal` aborts. */
export async function abortOf(signal) {
  if (!signal.aborted) await once(signal, 'abort');
  return signal.reason;
}

/** Stops this thread, timers and all, as a long garbage collection would. */
export function freezeFor(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}
