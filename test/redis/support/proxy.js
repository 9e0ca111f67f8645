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
