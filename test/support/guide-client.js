// Runs the client of docs/guides/api-limits.md, and reports when it starts a request or a pause.
import { waitFor } from '@asyncex/tasks';

/** In ms, on a clock that all the processes of a machine share. */
const now = () => Number(process.hrtime.bigint()) / 1e6;

function workFor(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

/** Fetches `pages` with the `send` in `source`, 16 at a time, with synchronous work between calls. */
export async function fetchPages({ source, limiter, url, pages, countOf, report }) {
  const watchedFetch = (...args) => (report({ start: now() }), fetch(...args));
  const send = new Function('fetch', 'waitFor', `${source}\nreturn send;`)(watchedFetch, waitFor);
  const watched = {
    run: (fn, options) => limiter.run(fn, options),
    pauseFor: (ms) => (report({ pause: { time: now(), ms } }), limiter.pauseFor(ms)),
  };
  const left = [...pages];
  async function fetchRest() {
    for (let page; (page = left.shift()) !== undefined;) {
      workFor(page % 25 === 0 ? 40 : 1);
      const tokens = page < 250 ? 1 : 5 + (page % 7);
      await (await send(watched, `${url}/${page}/${tokens}`, { count: countOf?.(tokens) })).text();
    }
  }
  await Promise.all(Array.from({ length: 16 }, fetchRest));
}
