// What a call transferred is closed if its job never gets it, since nobody else can close it.
import { once } from 'node:events';
import { fstatSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { setTimeout } from 'node:timers/promises';
import { MessageChannel } from 'node:worker_threads';
import { describe, expect, onTestFinished, test } from 'vitest';
import { deferred } from '../support/async.js';
import { AsyncContextThread, fixture } from './built.js';

function start(file = 'jobs.js', options?) {
  const thread = new AsyncContextThread(fixture(file), options);
  onTestFinished(() => thread.terminate());
  return thread;
}

/** Keeps `thread` from starting another call until the result is called. */
function block(thread) {
  const gate = new Int32Array(new SharedArrayBuffer(4));
  thread.run('blockUntilOpen', [gate]).catch(() => {});
  return () => [Atomics.store(gate, 0, 1), Atomics.notify(gate, 0)];
}

/** Each makes something to transfer, and a promise that resolves once that has been closed. */
const resources = {
  port() {
    const { port1, port2 } = new MessageChannel();
    port1.on('message', () => {});
    return { resource: port2, closed: once(port1, 'close') };
  },
  ReadableStream() {
    const { promise, resolve } = deferred();
    return { resource: new ReadableStream({ cancel: resolve }), closed: promise };
  },
  WritableStream() {
    const { promise, resolve } = deferred();
    return { resource: new WritableStream({ abort: resolve }), closed: promise };
  },
  TransformStream() {
    const { promise, resolve } = deferred();
    const resource = new TransformStream({ cancel: resolve });
    return { resource, closed: promise };
  },
  async FileHandle() {
    const resource = await open(fixture('jobs.js'));
    const { fd } = resource;
    const { ino } = fstatSync(fd);
    // The number may be given to another file as soon as it is free.
    const isOpen = () => {
      try {
        return fstatSync(fd).ino === ino;
      } catch {
        return false;
      }
    };
    const untilClosed = async () => {
      while (isOpen()) await setTimeout(1);
    };
    return { resource, closed: untilClosed() };
  },
};

describe.each(Object.keys(resources))('a transferred %s is closed', (kind) => {
  async function prepare() {
    const { resource, closed } = await resources[kind]();
    return { args: [{ resource }], transfer: [resource], closed };
  }

  test('when its call is aborted before it starts', async () => {
    const [thread, controller] = [start(), new AbortController()];
    const { args, transfer, closed } = await prepare();
    const unblock = block(thread);
    const call = thread.run('next', args, { transfer, signal: controller.signal });
    controller.abort('stop');
    await expect(call).rejects.toBe('stop');
    await closed;
    unblock();
    expect(await thread.run('next')).toBe(1);
  });

  test.each(['run', 'runSync'])('when %s times out before it starts', async (method) => {
    const thread = start();
    const { args, transfer, closed } = await prepare();
    const unblock = block(thread);
    const call = async () => thread[method]('next', args, { transfer, timeout: 1 });
    await expect(call).rejects.toThrow(/Timed out/);
    await closed;
    unblock();
    expect(await thread.run('next')).toBe(1);
  });

  test('when its call is cancelled, and the thread is then joined', async () => {
    const thread = start();
    const { args, transfer, closed } = await prepare();
    const unblock = block(thread);
    await expect(thread.run('next', args, { transfer, timeout: 1 })).rejects.toThrow(/Timed out/);
    const joining = thread.join();
    unblock();
    await Promise.all([joining, closed]);
  });

  test('when the module has no such job', async () => {
    const { args, transfer, closed } = await prepare();
    await expect(start().run('missing', args, { transfer })).rejects.toThrow(/^name must be/);
    await closed;
  });

  test('when the thread is terminated with its call queued', async () => {
    const thread = start();
    const { args, transfer, closed } = await prepare();
    block(thread);
    const failure = expect(thread.run('next', args, { transfer })).rejects.toThrow(/terminated/);
    await Promise.all([thread.terminate(), failure, closed]);
  });

  test('when the thread has exited, and the caller has yet to hear of that', async () => {
    const thread = start();
    const { args, transfer, closed } = await prepare();
    await thread.run('next');
    thread.run('exit', [3]).catch(() => {});
    // Staying busy keeps the news from this thread.
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 300);
    await expect(thread.run('next', args, { transfer })).rejects.toThrow(/code 3/);
    await closed;
  });

  test('when the module fails to load', async () => {
    const { args, transfer, closed } = await prepare();
    await expect(start('broken.js').run('next', args, { transfer })).rejects.toThrow();
    await closed;
  });
});

test('a port is closed when the thread cannot read another argument of its call', async () => {
  const thread = start('jobs.js', { resourceLimits: { stackSizeMb: 0.3 } });
  const { resource, closed } = resources.port();
  let deep = {};
  for (let i = 0; i < 1500; i++) deep = { deep };
  const call = thread.run('next', [resource, deep], { transfer: [resource] });
  await expect(call).rejects.toThrow(/^An argument cannot be cloned/);
  await closed;
});

describe.each(['run', 'runSync'])('%s with a port', (method) => {
  test('gives the job the port, what was posted to it, and the buffers beside it', async () => {
    const [thread, { port1, port2 }, bytes] = [start(), new MessageChannel(), new ArrayBuffer(3)];
    port1.postMessage('early');
    await thread[method]('replyOnPort', [port2, bytes], { transfer: [port2, bytes] });
    expect([await once(port1, 'message'), bytes.byteLength]).toEqual([[['early', 3]], 0]);
  });

  test('starts in its turn', async () => {
    const [thread, { port2 }] = [start(), new MessageChannel()];
    const first = thread.run('next');
    const second = thread[method]('next', [port2], { transfer: [port2] });
    expect(await Promise.all([first, second, thread.run('next')])).toEqual([1, 2, 3]);
  });

  test('leaves the port with the caller if the call is refused', async () => {
    const [thread, { port1, port2 }] = [start(), new MessageChannel()];
    const call = async (args, timeout?) =>
      thread[method]('next', args, { transfer: [port2], timeout });
    await expect(call([port2], 0)).rejects.toThrow(/Timed out/);
    await expect(call([port2, () => {}])).rejects.toThrow(/cannot be cloned/);
    port2.postMessage('still here');
    expect(await once(port1, 'message')).toEqual(['still here']);
  });
});

test('a job that has started keeps its port when its call is cancelled', async () => {
  const [thread, controller, { port1, port2 }] = [
    start(),
    new AbortController(),
    new MessageChannel(),
  ];
  const call = thread.run('postAroundAbort', [port2], {
    transfer: [port2],
    signal: controller.signal,
  });
  expect(await once(port1, 'message')).toEqual(['started']);
  controller.abort('stop');
  await expect(call).rejects.toBe('stop');
  expect(await once(port1, 'message')).toEqual(['aborted']);
});

test('a job reads a transferred stream and FileHandle', async () => {
  const [thread, file] = [start(), await open(fixture('broken.js'))];
  const [stream, { size }] = [new Blob(['abc']).stream(), await file.stat()];
  expect(await thread.run('sizesOf', [stream, file], { transfer: [stream, file] })).toEqual([
    3,
    size,
  ]);
});
