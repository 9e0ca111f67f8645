// Unlike Vue, Valtio wraps every class, so it has to be told to leave a primitive alone.
import assert from 'node:assert/strict';
import { AsyncLock } from 'asyncex';
import { proxy, ref } from 'valtio/vanilla';
import { contend } from './common/job.cjs';

assert.throws(() => proxy({ lock: new AsyncLock() }).lock.tryLock(), TypeError);
await contend(proxy({ lock: ref(new AsyncLock()) }).lock);

assert.equal(structuredClone(new AsyncLock()).withLock, undefined);
