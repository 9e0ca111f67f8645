import { channel } from 'node:diagnostics_channel';
import process from 'node:process';

/**
 * Calls `start`, and hides the worker that it makes from this thread's watcher. The worker is then
 * like one that was started before the threads package was loaded.
 */
export function unwatched(start) {
  const announcements = channel('worker_threads');
  Object.defineProperty(announcements, 'publish', { value() {}, configurable: true });
  const worker = start();
  delete announcements.publish;
  // The `worker` event comes in the next tick. A watcher ignores a worker that has no id.
  const hide = (announced) => {
    if (announced !== worker) return;
    Object.defineProperty(worker, 'threadId', { value: -1, configurable: true });
  };
  const show = (announced) => {
    if (announced !== worker) return;
    delete worker.threadId;
    process.off('worker', hide).off('worker', show);
  };
  process.prependListener('worker', hide).on('worker', show);
  return worker;
}
