// One call grants both waits, so the second never sits in the line.
import { SharedManualResetEvent } from '@asyncex/threads';

const event = new SharedManualResetEvent();
const waits = [event.wait(), event.wait()];
event.set();
await Promise.all(waits);
console.log('resumed');
