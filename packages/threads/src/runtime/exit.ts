// Gets the last word on a thread that ends by itself: it returns, throws or calls `process.exit`.
//
// The `exit` event is too early for that. The program's own listeners may still use their guards, and
// nothing can keep a listener behind one that is added just before the end, or that throws. Nor does
// the event prove that the thread ends. Node has no hook after it, so a dying thread wraps its own calls.

interface Process extends NodeJS.Process {
  /** True from just before the real `exit` event. */
  _exiting?: boolean;
}

type Method = (...args: unknown[]) => unknown;

/** Calls `lastWord`, perhaps more than once, when no more of the program will run on this thread. */
export function onThreadEnd(lastWord: () => void): void {
  const process: Process | undefined = globalThis.process;
  if (process?.versions?.bun ?? process?.versions?.deno) asLastListener(process, lastWord);
  else if (typeof process?.prependListener === 'function') afterListeners(process, lastWord);
}

function afterListeners(process: Process, lastWord: () => void): void {
  // The last call of `process.exit`, and so of an uncaught error.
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
  // First, so that a listener which throws or exits cannot keep this one from running.
  process.prependListener('exit', () => {
    beforeReallyExit();
    if (isOutOfWork(process)) afterMicrotasks(process, lastWord);
  });
  process.on('uncaughtExceptionMonitor', () => {
    // If a handler of the error throws, there is no `exit` event.
    beforeReallyExit();
    // A fatal error is reported before `reallyExit`, and a pool answers it with `terminate`.
    if (process.listenerCount('uncaughtException') === 0) afterExitEvent();
  });
  // The thread's first primitive was opened by an `exit` listener.
  if (process._exiting) {
    beforeReallyExit();
    afterMicrotasks(process, lastWord);
  }
}

/** Returns a function that puts `around` around a method. It comes off again if the thread lives on. */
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

/** Whether Node itself emits this `exit`. One from `process.exit` can throw, and leave the thread alive. */
function isOutOfWork(process: Process): boolean {
  const hooks = process.getBuiltinModule?.('node:async_hooks');
  return process._exiting === true && (!hooks || hooks.executionAsyncResource() === process);
}

/** A thread that is out of work still runs its microtasks. A tick that one asks for follows them all. */
function afterMicrotasks(process: Process, fn: () => void): void {
  void Promise.resolve().then(() => {
    // Otherwise `nextTick` does nothing.
    process._exiting = false;
    process.nextTick(fn);
    process._exiting = true;
  });
}

/** Bun and Deno run nothing after the listeners. If one gets behind this, the holds are left as they are. */
function asLastListener(process: Process, lastWord: () => void): void {
  const listener = (): void => {
    // signal-exit wraps `emit`, to run its handlers after the listeners.
    const isWrapped = process.emit !== (Object.getPrototypeOf(process) as Process).emit;
    if (process._exiting && !isWrapped && process.listeners('exit').at(-1) === listener) lastWord();
  };
  process.on('exit', listener);
  process.on('newListener', (event: unknown, added: unknown) => {
    if (event !== 'exit' || added === listener) return;
    queueMicrotask(() => process.off('exit', listener).on('exit', listener));
  });
}
