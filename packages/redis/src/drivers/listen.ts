export type Listener = (...args: never[]) => void;

export interface Emitter {
  on(event: string | symbol, listener: Listener): unknown;
  off(event: string | symbol, listener: Listener): unknown;
}

/**
 * Removes a listener without breaking a client of the `redis` package. Such a client inherits its
 * table of listeners from a hidden object, and that hidden object emits the events. When the last
 * listener is removed, Node gives the client a new table of its own, which the hidden object never
 * reads. Listeners that the user added later would never be called, so we delete the new table.
 */
function removeListener(emitter: Emitter, event: string | symbol, listener: Listener): void {
  const client = emitter as Emitter & { _events?: Record<string | symbol, unknown> };
  const inherited = Object.hasOwn(client, '_events') ? undefined : client._events;
  client.off(event, listener);
  if (!inherited || client._events === inherited) return;
  delete inherited[event];
  delete client._events;
}

/** Adds listeners to a user's client, and returns a function that removes them. */
export function listen(emitter: Emitter, listeners: [string | symbol, Listener][]): () => void {
  for (const [event, listener] of listeners) emitter.on(event, listener);
  return () => {
    for (const [event, listener] of listeners) removeListener(emitter, event, listener);
  };
}
