// Node passes each `AsyncLocalStorage` store on to the timers, promises and sockets that are made
// while it is current. So work that one request happens to start, but that then serves many, would
// keep that request in memory, and a tracer would add all its commands to that request's trace.

import { AsyncResource } from 'node:async_hooks';

const emptyContext = /* @__PURE__ */ createEmptyContext();

/**
 * Node has no way to ask for a context with no stores. A new resource copies the current ones, and
 * there are some if this module is first loaded during a request, by a lazy import. So we delete
 * the properties in which the resource keeps them.
 */
function createEmptyContext(): AsyncResource {
  const resource = new AsyncResource('asyncex');
  for (const key of Object.getOwnPropertySymbols(resource)) {
    if (/^(kResourceStore|context_frame)$/.test(key.description!)) {
      Reflect.deleteProperty(resource, key);
    }
  }
  return resource;
}

/** Calls `fn` so that neither it nor anything that it starts sees an `AsyncLocalStorage` store. */
export function inEmptyContext<T>(fn: () => T): T {
  // Each call gets a resource of its own. A tracer that calls `enterWith` stores its span on the
  // current resource, where every later call would find it.
  return emptyContext.runInAsyncScope(() => new AsyncResource('asyncex')).runInAsyncScope(fn);
}
