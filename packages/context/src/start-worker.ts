import { Worker, type WorkerOptions } from 'node:worker_threads';

/** Starts the module at `url` on a worker that inherits this thread's command-line flags. */
export function startWorker(url: string, options: WorkerOptions): Worker {
  // If a worker inherits `--input-type`, Node refuses to start it from a file. Starting it from a
  // `data:` URL that imports the file does work.
  const flags = [...process.execArgv, process.env.NODE_OPTIONS];
  const entry = flags.some((flag) => flag?.includes('--input-type'))
    ? `data:text/javascript,${encodeURIComponent(`import ${JSON.stringify(url)}`)}`
    : url;
  return new Worker(new URL(entry), options);
}
