// Prints the SHA-256 of every regular file under a directory, as `sha256sum` would.
//
//   find -> files -> hash (several at once) -> results -> print
//
// Both queues are bounded, so a slow stage holds back the one before it and memory stays flat.
import { once } from 'node:events';
import { AsyncProducerConsumerQueue } from 'asyncex';
import { complaintOf, hashFile, lineOf, walk } from './hashing.js';

const HASHERS = 8;

if (process.argv.length !== 3) {
  console.error('Usage: node pipeline.js <directory>');
  process.exit(2);
}

const files = new AsyncProducerConsumerQueue({ name: 'files', maxCount: 64 });
const results = new AsyncProducerConsumerQueue({ name: 'results', maxCount: 64 });
const totals = { hashed: 0, unreadable: 0 };

// One signal ends every wait and every read, in every stage.
const stop = new AbortController();
const { signal } = stop;
process.once('SIGINT', () => stop.abort());
process.stdout.on('error', (error) => stop.abort(error));

async function find() {
  for await (const file of walk(process.argv[2])) await files.enqueue(file, { signal });
}

async function hash() {
  for await (const file of files.consume({ signal })) {
    await results.enqueue(await hashFile(file, signal), { signal });
  }
}

function showProgress(text) {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

async function print() {
  for await (const result of results.consume({ signal })) {
    showProgress('');
    if (result.problem) {
      totals.unreadable++;
      console.error(complaintOf(result));
    } else {
      totals.hashed++;
      const hasRoom = process.stdout.write(lineOf(result));
      if (!hasRoom) await once(process.stdout, 'drain', { signal });
    }
    showProgress(`${totals.hashed} hashed, ${files.count} queued`);
  }
}

// Each stage completes its output when it ends, which lets the next one drain and end too.
const stages = [
  find().then(() => files.completeAdding()),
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
