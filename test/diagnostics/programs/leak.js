import { AsyncKeyedLock } from '@asyncex/keyed-lock';
import { collectGarbage, untilReported } from './support.js';

const files = new AsyncKeyedLock({ name: 'files' });
for (let i = 0; i < 20; i++) files.tryLock(`file ${i}`); // leak
files.tryLock('tidy').release();
await Promise.all([untilReported(), collectGarbage()]);
console.log(files.size);
