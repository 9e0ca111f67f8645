import { fork } from 'node:child_process';
import { on, once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished } from 'vitest';
import { markedBlock } from '../../support/manual.js';
import { close, defaultLibraries, libraries } from './clients.js';
import { startProxy, startSlowProxy } from './proxy.js';
import { host, isAtLeast, startServer } from './server.js';

/** A server for one test, and what the test connects to it. All of it ends with the test. */
export async function createWorld(library = 'ioredis', ...settings: string[]) {
  return createWorldOn(await startServer(...settings), library);
}

/** The same, for a server that has been started. */
export async function createWorldOn(server, library) {
  const cleanups = [];
  let replicaCount = 0;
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
  // Each client has a channel of its own. A queue's consumers also share the channel "all".
  const subscribers = async () =>
    (await admin.pubsub('CHANNELS')).filter((channel) => !`${channel}`.endsWith(':all')).length;

  return {
    server,
    admin,
    connect,
    /** Connects a client of `using` that has default settings, apart from `options`. */
    async connectPlainly(using, port = server.port, options?) {
      const client = await defaultLibraries[using](port, options);
      cleanups.push(() => close(client));
      return client;
    },
    /** Waits for a proxy or a server to start, and stops it with the test. */
    async own(starting) {
      const started = await starting;
      cleanups.push(started.stop);
      return started;
    },
    /** How many times the server has run `command`. */
    async callsOf(command) {
      const stats = await admin.info('commandstats');
      return Number(new RegExp(`cmdstat_${command}:calls=(\\d+)`).exec(stats)?.[1] ?? 0);
    },
    claims,
    queued,
    untilClaims: (count) => expect.poll(claims).toBe(count),
    untilQueued: (count) => expect.poll(queued).toBe(count),
    subscribers,
    untilSubscribers: (count) => expect.poll(subscribers).toBe(count),

    /** How many times the script has been called. */
    async scriptCalls() {
      const stats = await admin.info('commandstats');
      return [...stats.matchAll(/cmdstat_eval(?:sha)?:calls=(\d+)/g)].reduce(
        (n, m) => n + +m[1],
        0,
      );
    },

    /** How many times a script's source has been sent. */
    async uploads() {
      return Number(/cmdstat_eval:calls=(\d+)/.exec(await admin.info('commandstats'))?.[1] ?? 0);
    },

    /** Makes the manual's user `locks`, `queues` or `limits`, with what this version adds. */
    async addUser(name, ...additions) {
      const wordsOf = (block) => markedBlock(block).trim().split(' ');
      const [, ...rule] = wordsOf(`acl-${name}`);
      if (await isAtLeast(admin, '7.2')) rule.push(...wordsOf('acl-addition-7.2'));
      else if (!(await isAtLeast(admin, '7.0'))) rule.push(...wordsOf('acl-addition-6.2'));
      await admin.acl(...rule, ...additions.flatMap((each) => wordsOf(`acl-addition-${each}`)));
    },

    /** Starts a replica that is `delay` ms away, and resolves once it confirms writes. */
    async addReplica(delay = 0) {
      await admin.config('SET', 'repl-diskless-sync-delay', '0');
      const proxy = delay > 0 && (await startSlowProxy(server.port, delay));
      if (proxy) cleanups.push(proxy.stop);
      const replica = await startServer('--replicaof', host, `${(proxy || server).port}`);
      cleanups.push(replica.stop);
      await untilReplicated(admin, ++replicaCount);
      return replica;
    },

    async connectThroughProxy(options?) {
      const proxy = await startProxy(server.port);
      cleanups.push(proxy.stop);
      return { proxy, client: await connect(options, proxy.port) };
    },

    /** Runs one of the jobs in a file of fixtures/ in another process. */
    spawn(job, options = {}, file = 'peer.js') {
      const settings = JSON.stringify({ library, port: server.port, ...options });
      const child = fork(new URL(`../fixtures/${file}`, import.meta.url), [job, settings], {
        execArgv: [],
      });
      const messages = on(child, 'message');
      const exited = once(child, 'exit').then(([code]) => code);
      cleanups.push(() => (child.kill('SIGKILL'), exited));
      return { child, exited, next: async () => (await messages.next()).value[0] };
    },
  };
}

/** Resolves once `count` replicas confirm what `master` writes. */
export async function untilReplicated(master, count = 1) {
  const confirmations = () => master.publish('test', '').then(() => master.wait(count, 100));
  await expect.poll(confirmations, { timeout: 30_000 }).toBeGreaterThanOrEqual(count);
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

/** A directory for one test. It is under test/, where both asyncex and ioredis resolve. */
export function directoryInTests() {
  const directory = mkdtempSync(fileURLToPath(new URL('../../.redis-', import.meta.url)));
  onTestFinished(() => rmSync(directory, { recursive: true }));
  return directory;
}
