// Closes streams and directories directly. Calling `return` on their iterators is not enough:
// before the first read, `return` does nothing, and during a read, it waits for that read to end.

interface NodeStream {
  readonly destroyed: boolean;
  readonly closed?: boolean;
  destroy(): unknown;
  on(event: string, listener: () => void): unknown;
}

/** Node's `fs.Dir`. */
interface Directory {
  close(): Promise<void>;
}

const hasMethods = (source: unknown, ...names: string[]): boolean =>
  names.every((name) => typeof (source as Record<string, unknown>)[name] === 'function');

/**
 * Whether `source` is a Node stream that we may destroy. An HTTP server's request does not count,
 * because destroying it would close the connection before the server can respond.
 */
export function isNodeStream(source: unknown): source is NodeStream {
  return hasMethods(source, 'pipe', 'destroy', 'on') && !(source as { method?: string }).method;
}

/** Whether `source` is a web `ReadableStream` whose async iterator has not been replaced. */
export function isWebStream<T>(source: unknown): source is ReadableStream<T> {
  const stream = source as ReadableStream<T>;
  return (
    hasMethods(stream, 'getReader', 'values') && stream.values === stream[Symbol.asyncIterator]
  );
}

/** Whether `source` is an `fs.Dir`, as returned by `fs.opendir`. */
export function isDirectory(source: unknown): source is Directory {
  return hasMethods(source, 'read', 'readSync', 'close', 'closeSync');
}

/** Closes `directory`, unless its owner already has. */
export async function closeDirectory(directory: Directory): Promise<void> {
  try {
    await directory.close();
  } catch (error) {
    if ((error as { code?: unknown })?.code !== 'ERR_DIR_CLOSED') throw error;
  }
}

/**
 * Destroys `stream`, and resolves once it has released its resources, such as a file descriptor.
 */
export function closeStream(stream: NodeStream): Promise<void> {
  return new Promise((resolve) => {
    // A stream that is still opening can fail after this point. With no listener, that error would
    // crash the process.
    stream.on('error', () => {});
    stream.on('close', resolve);
    stream.destroy();
    if (stream.closed) resolve();
  });
}

/**
 * Iterates over `stream` like the stream's own iterator, except that `return` also ends a pending
 * read.
 */
export function readerOf<T>(stream: ReadableStream<T>): AsyncIterator<T> {
  const reader = stream.getReader();
  return {
    async next(): Promise<IteratorResult<T>> {
      let step;
      try {
        return (step = await reader.read()) as IteratorResult<T>;
      } finally {
        if (!step || step.done) reader.releaseLock();
      }
    },
    async return(): Promise<IteratorResult<T>> {
      const cancelling = reader.cancel();
      reader.releaseLock();
      return { value: await cancelling, done: true };
    },
  };
}
