// An HTTP service that keeps a counter in a file. service-demo.js puts it under load.
import { readFile, writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { AsyncLazy, AsyncLock, TimeoutError, TooManyWaitersError } from 'asyncex';

export function createService(file, { maxWaiters = 100 } = {}) {
  // Past `maxWaiters`, a request is refused at once instead of joining a queue it cannot survive.
  const lock = new AsyncLock({ name: 'counter', maxWaiters });

  // The first request starts this, and those that arrive meanwhile share it.
  const startUp = new AsyncLazy(
    async () => {
      console.log('Starting up, once.');
      await writeFile(file, '', { flag: 'a' });
    },
    { retryOnFailure: true },
  );

  // Another request can run at each await, and read the count that this one is about to replace.
  async function increment() {
    const count = Number(await readFile(file, 'utf8')) + 1;
    await writeFile(file, String(count));
    return count;
  }

  const routes = new Map([
    ['POST /unguarded', increment],
    ['POST /guarded', (signal) => lock.withLock(increment, { signal, timeout: 10_000 })],
  ]);

  const server = createServer(async (request, response) => {
    const reply = (status, body) => response.writeHead(status).end(`${body}\n`);
    const route = routes.get(`${request.method} ${request.url}`);
    if (!route) return reply(404, `Try one of: ${[...routes.keys()].join(', ')}`);

    // A client that hangs up gives up its place in the queue.
    const disconnect = new AbortController();
    const { signal } = disconnect;
    response.on('close', () => disconnect.abort());
    try {
      await startUp.get({ signal });
      reply(200, await route(signal));
    } catch (error) {
      if (error === signal.reason) return;
      const isOverload = error instanceof TooManyWaitersError || error instanceof TimeoutError;
      reply(isOverload ? 503 : 500, error.message);
    }
  });

  return { server, lock };
}
