// Prints the SHA-256 of every regular file under a directory, as `sha256sum` would.
//
//   walk -> paths -> hash (several at once) -> results -> print
//
// Both queues are bounded, so a slow stage holds back the one before it and memory stays flat.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { opendir } from 'node:fs/promises';
import { AsyncProducerConsumerQueue } from 'asyncex';

const HASHERS = 8;

if (process.argv.length !== 3) {
  console.error('Usage: node pipeline.js <directory>');
  process.exit(2);
}

const paths = new AsyncProducerConsumerQueue({ name: 'paths', maxCount: 64 });
const results = new AsyncProducerConsumerQueue({ name: 'results', maxCount: 64 });
const totals = { hashed: 0, unreadable: 0 };

// One signal ends every wait and every read, in every stage.
const stop = new AbortController();
const { signal } = stop;
process.once('SIGINT', () => stop.abort());
process.stdout.on('error', (error) => stop.abort(error));

// A file's name need not be valid UTF-8, so paths are kept as bytes, one to a character.
const bytesOf = (path) => Buffer.from(path, 'latin1');

async function walk(directory) {
  try {
    for await (const entry of await opendir(bytesOf(directory), { encoding: 'buffer' })) {
      const path = directory.replace(/\/?$/, '/') + entry.name.toString('latin1');
      if (entry.isDirectory()) await walk(path);
      else if (entry.isFile()) await paths.enqueue(path, { signal });
    }
  } catch (error) {
    await results.enqueue({ path: directory, error }, { signal });
  }
}

async function digestOf(path) {
  const hash = createHash('sha256');
  for await (const chunk of createReadStream(bytesOf(path))) {
    signal.throwIfAborted();
    hash.update(chunk);
  }
  return hash.digest('hex');
}

async function hash() {
  for await (const path of paths.consume({ signal })) {
    const result = await digestOf(path).then(
      (digest) => ({ path, digest }),
      (error) => ({ path, error }),
    );
    await results.enqueue(result, { signal });
  }
}

function showProgress(text) {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

/** `sha256sum` escapes these characters in a name, and then starts the line with a backslash. */
function lineOf(digest, path) {
  const name = path.replaceAll('\\', '\\\\').replaceAll('\n', '\\n').replaceAll('\r', '\\r');
  return bytesOf(`${name === path ? '' : '\\'}${digest}  ${name}\n`);
}

async function print() {
  for await (const { path, digest, error } of results.consume({ signal })) {
    showProgress('');
    if (error) {
      totals.unreadable++;
      console.error(`Cannot read ${JSON.stringify(bytesOf(path).toString())}: ${error.code}`);
    } else {
      totals.hashed++;
      const hasRoom = process.stdout.write(lineOf(digest, path));
      if (!hasRoom) await once(process.stdout, 'drain', { signal });
    }
    showProgress(`${totals.hashed} hashed, ${paths.count} queued`);
  }
}

// Each stage completes its output when it ends, which lets the next one drain and end too.
const stages = [
  walk(Buffer.from(process.argv[2]).toString('latin1')).then(() => paths.completeAdding()),
  Promise.all(Array.from({ length: HASHERS }, hash)).then(() => results.completeAdding()),
  print(),
];
await Promise.all(stages.map((stage) => stage.catch((error) => stop.abort(error))));

showProgress('');
const summary = `${totals.hashed} files hashed, ${totals.unreadable} unreadable.`;
const wasInterrupted = signal.reason?.name === 'AbortError';
if (wasInterrupted) console.error(`Interrupted: ${summary}`);
else if (signal.aborted) console.error(`Stopped by ${signal.reason.message}: ${summary}`);
else console.error(summary);
process.exitCode = wasInterrupted ? 130 : Number(signal.aborted || totals.unreadable > 0);
