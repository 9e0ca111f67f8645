import { once } from 'node:events';
import process from 'node:process';
import { AsyncContext } from 'asyncex/context';
import { SharedLock } from 'asyncex/threads';

let total = 0;

export const add = async (amount) => (total += amount);
export const fail = () => Promise.reject(new RangeError());
export const untilAborted = async () => void (await once(AsyncContext.current.signal, 'abort'));
export const hold = (handle) => void SharedLock.from(handle).lockSync();
export const sizeOf = (buffer) => buffer.byteLength;
export const greet = (port) => port.postMessage('hello');
export const exit = () => process.exit(3);
