// Runs our clean-up as the very last code on a thread that ends by itself, whether it returns,
// throws or calls `process.exit`.
//
// An `exit` listener would not do. The program's own `exit` listeners may still use locks that they
// hold, so our clean-up must run after them. But our listener cannot be sure to run last: the
// program can add a listener just before the end, and a listener that throws stops the later ones.
// An `exit` event does not even prove that the thread is ending. Node has no later hook, so while a
// thread is exiting we wrap two methods of its `process` object.

interface Process extends NodeJS.Process {
  /** Node sets this just before it emits the `exit` event. */
  _exiting?: boolean;
}

type Method = (...args: unknown[]) => unknown;

/**
 * Calls `lastWord` when none of the program's code will run on this thread again. `lastWord` may be
 * called more than once.
 */
export function onThreadEnd(lastWord: () => void): void {
  const process: Process | undefined = globalThis.process;
  if (process?.versions?.bun ?? process?.versions?.deno) asLastListener(process, lastWord);
  else if (typeof process?.prependListener === 'function') afterListeners(process, lastWord);
}

function afterListeners(process: Process, lastWord: () => void): void {
  // `reallyExit` is the last function that Node calls in `process.exit`, and also after an uncaught
  // error.
  const beforeReallyExit = wrapper(process, 'reallyExit', (reallyExit, args) => {
    lastWord();
    return reallyExit(...args);
  });
  const afterExitEvent = wrapper(process, 'emit', (emit, args) => {
    try {
      return emit(...args);
    } finally {
      if (args[0] === 'exit' && process._exiting) lastWord();
    }
  });
  // Go first, so that a listener which throws or exits cannot stop this listener from running.
  process.prependListener('exit', () => {
    beforeReallyExit();
    if (isOutOfWork(process)) afterMicrotasks(process, lastWord);
  });
  process.on('uncaughtExceptionMonitor', () => {
    // Wrap `reallyExit` now, because there will be no `exit` event if an `uncaughtException`
    // handler throws.
    beforeReallyExit();
    // Node reports a fatal error to the parent thread before it calls `reallyExit`, and a worker
    // pool may then terminate this thread before the clean-up has run. So clean up earlier,
    // straight after the `exit` event.
    if (process.listenerCount('uncaughtException') === 0) afterExitEvent();
  });
  // The thread is already exiting if it opened its first primitive inside an `exit` listener. The
  // listener that we added above is then too late to be called.
  if (process._exiting) {
    beforeReallyExit();
    afterMicrotasks(process, lastWord);
  }
}

/**
 * Returns a function that wraps the method `name` with `around`. The wrapper is removed in the next
 * microtask, unless the thread is really exiting.
 */
function wrapper(
  process: Process,
  name: 'emit' | 'reallyExit',
  around: (original: Method, args: unknown[]) => unknown,
): () => void {
  const methods = process as unknown as Record<typeof name, Method>;
  let isOn = false;
  return () => {
    if (isOn) return;
    isOn = true;
    const original = methods[name];
    const wrapped = (methods[name] = (...args) => around(original.bind(process), args));
    void Promise.resolve().then(() => {
      if (process._exiting || methods[name] !== wrapped) return;
      methods[name] = original;
      isOn = false;
    });
  };
}

/**
 * Whether Node is emitting `exit` because the thread has run out of work. An `exit` that comes from
 * `process.exit` is different: a listener can throw, and the thread may then stay alive.
 */
function isOutOfWork(process: Process): boolean {
  const hooks = process.getBuiltinModule?.('node:async_hooks');
  return process._exiting === true && (!hooks || hooks.executionAsyncResource() === process);
}

/**
 * Calls `fn` after all pending microtasks, which a thread still runs when it is out of work. A
 * `nextTick` that is queued from a microtask runs after all the other microtasks.
 */
function afterMicrotasks(process: Process, fn: () => void): void {
  void Promise.resolve().then(() => {
    // `nextTick` does nothing while `_exiting` is true.
    process._exiting = false;
    process.nextTick(fn);
    process._exiting = true;
  });
}

/** Marks the `exit` listener of every build of this package. None of them runs the user's code. */
const OURS = /* @__PURE__ */ Symbol.for('asyncex.exitListener');

/**
 * Bun and Deno run nothing after the `exit` listeners, so there we try to keep our listener behind
 * the program's. If one of those comes later, it may still use a lock that this thread holds, so we
 * free nothing.
 */
function asLastListener(process: Process, lastWord: () => void): void {
  const listener = (): void => {
    // The signal-exit package wraps `emit`, and runs its own handlers after all the listeners. So
    // if `emit` is wrapped, this listener may not be the last code to run.
    const isWrapped = process.emit !== (Object.getPrototypeOf(process) as Process).emit;
    const listeners = process.listeners('exit');
    const isLast = listeners.slice(listeners.indexOf(listener)).every((each) => OURS in each);
    if (process._exiting && !isWrapped && isLast) lastWord();
  };
  let isMoveDue = false;
  let justPassed: object[] = [];
  const moveToEnd = (): void => {
    isMoveDue = false;
    justPassed = process.listeners('exit');
    process.off('exit', listener).on('exit', listener);
    queueMicrotask(() => (justPassed = []));
  };
  process.on('exit', Object.assign(listener, { [OURS]: true }));
  process.on('newListener', (event: unknown, added: object) => {
    if (event !== 'exit' || OURS in added || isMoveDue) return;
    // A listener that comes back as soon as we have passed it wants to be last too. Let it, or the
    // two would pass each other for ever and the thread would hang.
    if (justPassed.includes(added)) return;
    isMoveDue = true;
    queueMicrotask(moveToEnd);
  });
}
