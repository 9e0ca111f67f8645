// A wait is pending when the loop first drains, and the program then ends it or leaves on purpose.
import { AsyncManualResetEvent } from '@asyncex/manual-reset-event';

const flushed = new AsyncManualResetEvent();
const endings = {
  set: () => flushed.set(),
  exit: () => process.exit(),
};
flushed.wait();
process.once('beforeExit', () => setTimeout(() => setImmediate(endings[process.argv[2]]), 1));
console.log('done');
