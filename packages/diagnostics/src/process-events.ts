import { constants } from 'node:os';
import { setImmediate } from 'node:timers';
import { badArgument, checkType } from '@asyncex/core/internal';

/** Throws unless `value` names a signal that a process can listen for. */
export function checkSignal(name: string, value: string): void {
  checkType(name, value, 'string');
  if (!Object.hasOwn(constants.signals, value) || value === 'SIGKILL' || value === 'SIGSTOP') {
    throw badArgument(name, value, 'a signal that can be caught, such as "SIGUSR2"', RangeError);
  }
}

/**
 * Calls `listener` if the thread ends because its event loop ran out of work, and not by
 * `process.exit()` or a crash. It waits for `exit`, since a `beforeExit` listener may yet end the waits.
 * @returns A function that stops listening.
 */
export function onDrained(listener: () => void): () => void {
  let hasDrained = false;
  const onBeforeExit = (): void => {
    hasDrained = true;
    // Unreferenced, so it runs only if something else brings the loop back to life.
    setImmediate(() => (hasDrained = false)).unref();
  };
  const onExit = (): void => {
    if (hasDrained) listener();
  };
  process.on('beforeExit', onBeforeExit).prependListener('exit', onExit);
  return () => process.off('beforeExit', onBeforeExit).off('exit', onExit);
}
