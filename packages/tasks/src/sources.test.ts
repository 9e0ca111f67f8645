// The maps over real files, streams and sockets.
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { opendir } from 'node:fs/promises';
import { createServer } from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { flush, track } from '../../../test/support/async.js';
import { bothMaps } from '../../../test/support/maps.js';
import { mapConcurrent, waitFor } from './index.js';

const failure = new Error('failure');
const untilAborted = (_, signal) => waitFor(new Promise(() => {}), { signal });

async function serve(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server, 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

describe('mapConcurrent', () => {
  test('leaves a response that it has handed over readable', async () => {
    const responses = [];
    const url = await serve((_, response) => (responses.push(response), response.write('a')));
    const get = (path, signal) => fetch(url + path, { signal });
    let first;
    for await (first of mapConcurrent(['/1', '/2', '/3'], get, { concurrency: 2 })) break;
    for (const response of responses) response.end('b');
    expect(await first.text()).toBe('ab');
  });

  test('leaves alone a stream that another has locked', async () => {
    const stream = new ReadableStream();
    stream.getReader();
    expect((await mapConcurrent(stream, String, { concurrency: 1 }).return()).done).toBe(true);
  });

  test('closes a source that it never read, when the loop is left', async () => {
    const stream = new PassThrough();
    await mapConcurrent(stream, String, { concurrency: 1 }).return();
    expect(stream.closed).toBe(true);
  });

  test.each([
    ['idle', 2],
    ['between two reads', 1],
  ])('waits for a stream that is %s to finish closing, and no longer', async (_, concurrency) => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    onTestFinished(() => void vi.useRealTimers());
    let finishClosing;
    const destroy = (_error, callback) => (finishClosing = callback);
    const stream = new Readable({ objectMode: true, read() {}, destroy });
    for (const item of ['a', 'b']) stream.push(item);
    const map = mapConcurrent(stream, String, { concurrency });
    await map.next();
    await flush();
    const leaving = track(map.return());
    await flush();
    expect([stream.destroyed, leaving.status]).toEqual([true, 'pending']);
    finishClosing();
    await flush();
    expect(leaving.status).toBe('granted');
  });

  test('fails a break if a directory cannot be closed', async () => {
    const directory = await opendir(import.meta.dirname);
    onTestFinished(() => directory.closeSync());
    directory.close = () => Promise.reject(failure);
    await expect(mapConcurrent(directory, String, { concurrency: 1 }).return()).rejects.toBe(
      failure,
    );
  });

  test('does not mind a directory that its owner has closed', async () => {
    const directory = await opendir(import.meta.dirname);
    await directory.close();
    expect((await mapConcurrent(directory, String, { concurrency: 1 }).return()).done).toBe(true);
  });
});

describe.each(bothMaps)('%s, as either map', (_, map) => {
  describe.each([
    ['a signal that has aborted', () => [{ signal: AbortSignal.abort(failure) }]],
    ['`timeout: 0`', () => [{ timeout: 0 }]],
    [
      'a later abort',
      () => {
        const controller = new AbortController();
        return [{ signal: controller.signal }, () => controller.abort(failure)];
      },
    ],
  ])('ended by %s', (_, ending) => {
    async function mapUntilEnded(source) {
      const [options, end] = ending();
      const result = track(map(source, untilAborted, { concurrency: 2, ...options }));
      await flush();
      end?.();
      await result.settled;
      expect(result.reason).toBeInstanceOf(Error);
    }

    test.each([
      ['a file', () => createReadStream(import.meta.filename, { highWaterMark: 1 })],
      ['a missing file', () => createReadStream(`${import.meta.filename}.missing`)],
      ['an idle stream', () => new PassThrough()],
      ['a busy stream', () => Readable.from([1, 2, 3, 4])],
    ])('closes %s', async (_, open) => {
      const stream = open();
      await mapUntilEnded(stream);
      await flush();
      expect([stream.closed, stream.fd ?? null]).toEqual([true, null]);
    });

    test('closes a directory', async () => {
      const directory = await opendir(import.meta.dirname);
      await mapUntilEnded(directory);
      expect(() => directory.closeSync()).toThrow(/closed/);
    });

    test('cancels an idle web stream, and unlocks it', async () => {
      const cancel = vi.fn();
      const stream = new ReadableStream({ cancel });
      await mapUntilEnded(stream);
      expect([cancel.mock.calls.length, stream.locked]).toEqual([1, false]);
    });
  });

  test('reads a web stream to its end, and unlocks it', async () => {
    const stream = Readable.toWeb(Readable.from([1, 2]));
    expect([await map(stream, (n) => n, { concurrency: 2 }), stream.locked]).toEqual([
      [1, 2],
      false,
    ]);
  });

  test('uses the iterator that a web stream was given', async () => {
    const stream = Object.assign(new ReadableStream(), {
      async *[Symbol.asyncIterator]() {
        yield 'own';
      },
    });
    expect(await map(stream, (item) => item, { concurrency: 1 })).toEqual(['own']);
  });

  test('lets a server answer the request whose body it gave up on', async () => {
    const url = await serve((request, response) =>
      map(request, String, { concurrency: 1, timeout: 0 }).catch(() => response.end('too slow')),
    );
    expect(await (await fetch(url, { method: 'POST', body: 'a' })).text()).toBe('too slow');
  });
});
