// A client of an API that has a quota and an expiring token.
import { AsyncLazy, AsyncRateLimiter, mapAll } from 'asyncex';

/**
 * The API allows `limit` requests in any `interval` ms. It counts them as they arrive, and one can be
 * up to `margin` ms longer on its way than the next, so the client's interval is longer by that.
 */
export function createClient(url, { limit, interval, margin }) {
  const quota = new AsyncRateLimiter(limit, interval + margin, { name: 'API quota' });
  const request = (path, options) => quota.run(() => fetch(url + path, options), options);

  const token = new AsyncLazy(async () => read(await request('/token')), { retryOnFailure: true });

  async function get(path, signal) {
    for (let attempt = 1; ; attempt++) {
      const current = await token.get({ signal });
      const response = await request(path, { signal, headers: { authorization: current } });
      if (response.status !== 401 || attempt === 5) return read(response);
      await response.body?.cancel();
      // Many requests find the same token expired. Only the first of them has it fetched anew.
      token.invalidate(current);
    }
  }

  return {
    getPages: (numbers) =>
      mapAll(numbers, (number, signal) => get(`/pages/${number}`, signal), { concurrency: 8 }),
  };
}

async function read(response) {
  const text = await response.text();
  if (!response.ok) throw new Error(`${response.url} answered ${response.status}: ${text}`);
  return text;
}
