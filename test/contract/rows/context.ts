import { AsyncContext } from '@asyncex/context';
import { waitFor } from '@asyncex/tasks';
import { AsyncContextThread, fixture } from '../../context/built.js';
import type { Row } from '../row.js';
import { awaitingWork } from './tasks.js';

let jobs;
const onThread = { forgets: true, opensLater: true, isStandalone: true };

export default [
  awaitingWork(
    'AsyncContext.run',
    (work, options) => AsyncContext.run(({ signal }) => waitFor(work, { signal }), options),
    { forgets: true },
  ),
  {
    name: 'AsyncContextThread.run',
    ...onThread,
    // The job remembers only its latest call.
    waitsAlone: true,
    create() {
      jobs ??= new AsyncContextThread(fixture('jobs.js'));
      return {
        wait: (options) => jobs.run('untilReleased', [], options),
        open: () => jobs.runSync('releaseWith'),
        isOpen: () => false,
      };
    },
  },
  {
    name: 'AsyncContextThread.join',
    ...onThread,
    freesAll: true,
    create() {
      const thread = new AsyncContextThread(fixture('jobs.js'));
      const busy = new AbortController();
      thread.run('never', [], { signal: busy.signal }).catch(() => {});
      return {
        wait: (options) => thread.join(options),
        open: () => busy.abort(),
        isOpen: () => false,
        close() {
          busy.abort();
          return thread.join();
        },
      };
    },
  },
] satisfies Row[];
