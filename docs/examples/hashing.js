// What the two hashing pipelines have in common: finding files, hashing one and printing its line.
import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { opendir } from 'node:fs/promises';

// A file's name need not be valid UTF-8, so paths are kept as bytes, one to a character.
const bytesOf = (path) => Buffer.from(path, 'latin1');

async function* filesUnder(directory) {
  try {
    for await (const entry of await opendir(bytesOf(directory), { encoding: 'buffer' })) {
      const path = directory.replace(/\/?$/, '/') + entry.name.toString('latin1');
      if (entry.isDirectory()) yield* filesUnder(path);
      else if (entry.isFile()) yield { path };
    }
  } catch (error) {
    yield { path: directory, problem: error.code };
  }
}

/** Yields `{ path }` for each regular file, and `{ path, problem }` for a directory it cannot read. */
export const walk = (directory) => filesUnder(Buffer.from(directory).toString('latin1'));

/** Gives `{ path, digest }`, or `{ path, problem }`. It rejects only if `signal` aborts. */
export async function hashFile({ path, problem }, signal) {
  if (problem) return { path, problem };
  const hash = createHash('sha256');
  try {
    for await (const chunk of createReadStream(bytesOf(path))) {
      signal.throwIfAborted();
      hash.update(chunk);
    }
    return { path, digest: hash.digest('hex') };
  } catch (error) {
    signal.throwIfAborted();
    return { path, problem: error.code };
  }
}

/** `sha256sum` escapes these characters in a name, and then starts the line with a backslash. */
export function lineOf({ path, digest }) {
  const name = path.replaceAll('\\', '\\\\').replaceAll('\n', '\\n').replaceAll('\r', '\\r');
  return bytesOf(`${name === path ? '' : '\\'}${digest}  ${name}\n`);
}

export function complaintOf({ path, problem }) {
  return `Cannot read ${JSON.stringify(bytesOf(path).toString())}: ${problem}`;
}
