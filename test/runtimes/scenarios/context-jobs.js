import { once } from 'node:events';
import process from 'node:process';
import { AsyncContext } from 'asyncex/context';

let total = 0;

export const add = async (amount) => (total += amount);
export const fail = () => Promise.reject(new RangeError());
export const untilAborted = async () => void (await once(AsyncContext.current.signal, 'abort'));
export const exit = () => process.exit(3);
