import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { host } from './server.js';

/** A network between clients and the server at `target`, which can delay replies and drop connections. */
export async function startProxy(target) {
  /** In order of connection: a client, then its subscriber. */
  const links = [];
  const listener = createServer({ noDelay: true }, (client) => {
    const server = connect({ host, port: target, noDelay: true });
    const link = {
      holdReplies: () => server.unpipe(client),
      passReplies: () => server.pipe(client),
      reset: () => client.resetAndDestroy(),
      /** Puts replies out of step with commands, as a fault in a client can. */
      repeatNextReply: () =>
        server.prependOnceListener('data', (chunk) => {
          client.write(/^\$\d+\r\n.*\r\n/.exec(chunk)[0]);
        }),
      drop: () => [client, server].forEach((socket) => socket.destroy()),
    };
    for (const socket of [client, server]) socket.on('error', link.drop).on('close', link.drop);
    client.pipe(server).pipe(client);
    links.push(link);
  }).listen(0, host);
  await once(listener, 'listening');
  const dropAll = () => links.forEach((link) => link.drop());
  return {
    port: listener.address().port,
    links,
    dropAll,
    stop() {
      listener.close();
      dropAll();
    },
  };
}

/** A network to the server at `target` on which every byte takes `delay` ms, each way. */
export async function startSlowProxy(target, delay) {
  const sockets = new Set();
  const listener = createServer({ noDelay: true }, (client) => {
    const server = connect({ host, port: target, noDelay: true });
    for (const [from, to] of [
      [client, server],
      [server, client],
    ]) {
      sockets.add(from);
      from.on('data', (chunk) => setTimeout(() => to.write(chunk), delay));
      from.on('error', () => {}).on('close', () => to.destroy());
    }
  }).listen(0, host);
  await once(listener, 'listening');
  return {
    port: listener.address().port,
    stop() {
      listener.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
