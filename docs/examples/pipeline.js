// Prints the SHA-256 of every regular file under a directory, as `sha256sum` would.
//
//   find -> files -> hash (several at once) -> results -> print (in batches)
//
// Both queues are bounded, so a slow stage holds back the one before it and memory stays flat.
import { once } from 'node:events';
import { AsyncProducerConsumerQueue, mapConcurrent } from 'asyncex';
import { AsyncContext } from 'asyncex/context';
import { complaintOf, hashFile, lineOf, walk } from './hashing.js';

const HASHERS = 8;

if (process.argv.length !== 3) {
  console.error('Usage: node pipeline.js <directory>');
  process.exit(2);
}

const files = new AsyncProducerConsumerQueue({ name: 'files', maxCount: 64 });
const results = new AsyncProducerConsumerQueue({ name: 'results', maxCount: 64 });
const totals = { hashed: 0, unreadable: 0 };

// Each stage completes its output when it ends, which lets the next one drain and end too.
async function find(signal) {
  for await (const file of walk(process.argv[2])) await files.enqueue(file, { signal });
  files.completeAdding();
}

async function hash(signal) {
  const options = { concurrency: HASHERS, ordered: false, signal };
  for await (const result of mapConcurrent(files, hashFile, options)) {
    await results.enqueue(result, { signal });
  }
  results.completeAdding();
}

function showProgress(text) {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

async function print(signal) {
  for await (const batch of results.batches(64, { linger: 20, signal })) {
    showProgress('');
    const hashed = batch.filter(({ problem }) => !problem);
    for (const result of batch) if (result.problem) console.error(complaintOf(result));
    totals.hashed += hashed.length;
    totals.unreadable += batch.length - hashed.length;
    const hasRoom = process.stdout.write(Buffer.concat(hashed.map(lineOf)));
    if (!hasRoom) await once(process.stdout, 'drain', { signal });
    showProgress(`${totals.hashed} hashed, ${files.count} queued`);
  }
}

const stop = new AbortController();
process.once('SIGINT', () => stop.abort());
process.stdout.on('error', (error) => stop.abort(error));

// A stage that fails, or the signal, ends every wait and every read in every stage.
const failure = await AsyncContext.run(
  (context) => [find, hash, print].forEach((stage) => context.spawn(stage)),
  { signal: stop.signal },
).catch((error) => error);

showProgress('');
const summary = `${totals.hashed} files hashed, ${totals.unreadable} unreadable.`;
const wasInterrupted = failure?.name === 'AbortError';
if (wasInterrupted) console.error(`Interrupted: ${summary}`);
else if (failure) console.error(`Stopped by ${failure.message}: ${summary}`);
else console.error(summary);
process.exitCode = wasInterrupted ? 130 : Number(!!failure || totals.unreadable > 0);
