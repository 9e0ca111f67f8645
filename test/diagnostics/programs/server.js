// Prints its port. Two transfers in opposite directions deadlock.
import { createServer } from 'node:http';
import { AsyncBarrier, AsyncLock } from 'asyncex';

const accounts = { a: new AsyncLock({ name: 'a' }), b: new AsyncLock({ name: 'b' }) };
const bothHold = new AsyncBarrier(2);

const server = createServer(async (request, response) => {
  const [, from, to] = request.url.split('/');
  if (!from) return response.end('up');
  using _from = await accounts[from].lock(); // holds
  await bothHold.signalAndWait();
  using _to = await accounts[to].lock(); // waits
  response.end('done');
});
server.listen(0, '127.0.0.1', () => console.log(server.address().port));
