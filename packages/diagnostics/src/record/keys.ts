import type { Key } from './records.js';

const MAX_LABEL_LENGTH = 100;

/**
 * Tells a keyed lock's ids apart. An id that is an object is replaced by a stand-in, so that we
 * neither keep the object alive nor run any of its code.
 */
export class Keys {
  readonly #standIns = new WeakMap<object, Key>();
  #lastNumber = 0;

  of(id: unknown): Key {
    if (Object(id) !== id) return { id };
    let key = this.#standIns.get(id as object);
    if (!key) {
      key = { id: { label: `<${typeof id} ${++this.#lastNumber}>` } };
      this.#standIns.set(id as object, key);
    }
    return key;
  }
}

/** Formats a keyed lock's id for reports and snapshots. */
export function labelOfKey({ id }: Key): string {
  if (typeof id === 'string') {
    return JSON.stringify(id.length > MAX_LABEL_LENGTH ? `${id.slice(0, MAX_LABEL_LENGTH)}…` : id);
  }
  if (typeof id === 'bigint') return `${id}n`;
  return (id as { label?: string } | undefined)?.label ?? String(id);
}
