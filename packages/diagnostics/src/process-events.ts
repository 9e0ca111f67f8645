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
 * Calls `listener` if the thread ends because its event loop ran out of work, and not because of
 * `process.exit()` or a crash. The call is made at `exit` and not at `beforeExit`, because another
 * `beforeExit` listener could still end the waits that `listener` would report as stuck.
 * @returns A function that stops listening.
 */
export function onDrained(listener: () => void): () => void {
  let hasDrained = false;
  const onBeforeExit = (): void => {
    hasDrained = true;
    // The thread is not ending after all if other code gives the event loop more work. This
    // callback is unreferenced, so it runs only in that case.
    setImmediate(() => (hasDrained = false)).unref();
  };
  const onExit = (): void => {
    if (hasDrained) listener();
  };
  process.on('beforeExit', onBeforeExit).prependListener('exit', onExit);
  return () => process.off('beforeExit', onBeforeExit).off('exit', onExit);
}
