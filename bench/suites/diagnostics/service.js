import { once } from 'node:events';
import { createServer } from 'node:http';
import { connect } from 'node:net';

const CONNECTIONS = 10;
const REQUEST = 'GET /count HTTP/1.1\r\nHost: localhost\r\n\r\n';

/**
 * A service that takes a lock for each request, and a `run` that makes `count` requests of it. The
 * clients are bare sockets: an HTTP client would cost more than the service, and hide its share.
 */
export async function lockingService(count) {
  const { AsyncLock } = await import('@asyncex/lock');
  const lock = new AsyncLock({ name: 'counter' });
  let served = 0;
  const server = createServer(async (_, response) => {
    const body = await lock.withLock(async () => JSON.stringify({ served: ++served }));
    response.setHeader('Content-Type', 'application/json').end(body);
  });
  // The connections are idle while the other contestants take their turns.
  server.keepAliveTimeout = 0;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const sockets = Array.from({ length: CONNECTIONS }, () =>
    connect({ port: server.address().port, host: '127.0.0.1', noDelay: true }),
  );

  const ask = (socket, left) =>
    new Promise((resolve) => {
      socket.write(REQUEST);
      socket.on('data', function onData(chunk) {
        if (chunk.at(-1) !== '}'.charCodeAt(0)) return;
        if (--left > 0) socket.write(REQUEST);
        else resolve(socket.off('data', onData));
      });
    });
  return {
    run: () => Promise.all(sockets.map((socket) => ask(socket, count / CONNECTIONS))),
    close() {
      for (const socket of sockets) socket.destroy();
      server.close();
    },
  };
}
