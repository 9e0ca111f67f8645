// Hashes every file under a directory on a pool of workers, and terminates one of them on the way.
// Usage: node docs/examples/worker-pool.js DIRECTORY
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { jsonCodec, SharedProducerConsumerQueue, utf8Codec } from 'asyncex/threads';

const WORKERS = 3;

function work({ jobs, results }) {
  const paths = SharedProducerConsumerQueue.from(jobs, { codec: utf8Codec });
  const answers = SharedProducerConsumerQueue.from(results, { codec: jsonCodec });
  for (const path of paths.consumeSync()) {
    let answer;
    try {
      answer = { path, hash: createHash('sha256').update(readFileSync(path)).digest('hex') };
    } catch (error) {
      answer = { path, problem: error.code };
    }
    answers.enqueueSync(answer);
  }
}

async function hashAll(paths) {
  const size = { maxCount: 8, maxItemBytes: 32_768 };
  const jobs = new SharedProducerConsumerQueue({ ...size, name: 'jobs', codec: utf8Codec });
  const results = new SharedProducerConsumerQueue({ ...size, name: 'results', codec: jsonCodec });
  const unanswered = new Set();
  const answers = new Map();

  async function send(batch) {
    for (const path of batch) {
      if (answers.has(path)) continue;
      unanswered.add(path);
      await jobs.enqueue(path);
    }
  }

  const sending = [send(paths)];
  const workers = Array.from({ length: WORKERS }, () => {
    const workerData = { jobs: jobs.handle, results: results.handle };
    const worker = new Worker(new URL(import.meta.url), { workerData });
    // The queues survive a worker's death, but the job in its hands does not. Hashing a file twice
    // does no harm, so every job that it might have had is sent again.
    worker.on('exit', () => jobs.isAddingCompleted || sending.push(send([...unanswered])));
    return worker;
  });

  let terminated;
  while (answers.size < paths.length) {
    const answer = await results.dequeue();
    unanswered.delete(answer.path);
    answers.set(answer.path, answer);
    if (answers.size >= paths.length / 3) terminated ??= workers[0].terminate();
  }
  // What is still on its way is a repeat, which nobody needs.
  jobs.completeAdding();
  await Promise.allSettled([...sending, ...workers.map((worker) => worker.terminate())]);
  return paths.map((path) => answers.get(path));
}

if (isMainThread) {
  const paths = readdirSync(process.argv[2] ?? 'docs', { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .sort();
  for (const { path, hash, problem } of await hashAll(paths)) {
    if (hash) console.log(`${hash}  ${path}`);
    else console.error(`${path}: ${problem}`);
    if (problem) process.exitCode = 1;
  }
} else {
  work(workerData);
}
