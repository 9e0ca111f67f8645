const { setImmediate } = globalThis;

/** Resolves once every pending microtask has run. It works under fake timers. */
export const flush = () => new Promise((resolve) => setImmediate(resolve));

/** Follows a promise, so that a test can ask how it stands without awaiting it. */
export function track(promise) {
  const tracked: any = { status: 'pending' };
  tracked.settled = Promise.resolve(promise).then(
    (value) => void Object.assign(tracked, { status: 'granted', value }),
    (reason) => void Object.assign(tracked, { status: 'rejected', reason }),
  );
  return tracked;
}

/** A promise with its `resolve` and `reject`. */
export function deferred() {
  const result: any = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
}

/** Collects garbage, after the turn in which a `WeakRef` still keeps its target. */
export async function collectGarbage() {
  await flush();
  globalThis.gc();
  await flush();
}

/** A controller as older polyfills make it: its signal never has a `reason`. */
export function reasonlessController() {
  const signal: any = Object.assign(new EventTarget(), { aborted: false });
  const abort = () => {
    signal.aborted = true;
    signal.dispatchEvent(new Event('abort'));
  };
  return { signal, abort };
}
