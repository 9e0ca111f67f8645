// Fetches 200 pages from an API on this machine that has a quota and an expiring token.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createClient } from './api-client.js';

const quota = { limit: 75, interval: 500 };
const PAGES_PER_TOKEN = 60;

const arrivals = [];
const counts = { refused: 0, expiries: 0, tokens: 0 };
let token;

function answer({ url, headers }) {
  const now = performance.now();
  arrivals.push(now);
  if (now - arrivals.at(-quota.limit - 1) < quota.interval) {
    counts.refused++;
    return [429, 'over the quota'];
  }
  if (url === '/token') {
    token = { value: `token-${++counts.tokens}`, pagesLeft: PAGES_PER_TOKEN };
    return [200, token.value];
  }
  if (headers.authorization !== token.value || token.pagesLeft === 0) return [401, 'expired'];
  if (--token.pagesLeft === 0) counts.expiries++;
  return [200, `the text of ${url}`];
}

const server = createServer((request, response) => {
  const [status, text] = answer(request);
  response.writeHead(status).end(text);
}).listen(0, '127.0.0.1');
await once(server, 'listening');

try {
  const url = `http://127.0.0.1:${server.address().port}`;
  const client = createClient(url, { ...quota, margin: 1000 });
  const pages = await client.getPages(Array.from({ length: 200 }, (_, i) => i + 1));
  console.log(`${new Set(pages).size} pages, from "${pages[0]}" to "${pages.at(-1)}".`);
  console.log(`${counts.refused} requests got 429.`);
  console.log(
    `The token expired ${counts.expiries} times, and was refreshed ${counts.tokens - 1} times.`,
  );
} finally {
  server.close().closeAllConnections();
}
