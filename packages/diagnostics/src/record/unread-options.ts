// No list says which options a call takes: the call shows that by reading them, so a new option is
// known at once. Programs also pass objects that serve other ends, and those must get no report.

import { types } from 'node:util';
import type { Misuse } from './records.js';
import { captureStack } from '../tracing/stack.js';

/** What other libraries call our options, in lower case. */
const SYNONYMS: Record<string, string[]> = {
  signal: ['abortsignal', 'cancellationtoken', 'canceltoken'],
  timeout: ['timeoutms', 'timeoutmillis', 'acquiretimeout', 'maxwait'],
  count: ['permits', 'weight'],
  maxCount: ['capacity', 'highwatermark', 'limit', 'max', 'maxsize', 'size'],
  maxWaiters: ['maxpending', 'maxqueue', 'maxqueuesize'],
  lease: ['duration', 'ttl'],
};

/** Finds the options that were meant for a call which does not read them. */
export class UnreadOptions {
  /** The names that any call has read. An object with one of them may well be shared with that call. */
  readonly #known = new Set<string>();
  /** The names that were read from each object under watch. One call can check its options twice. */
  readonly #reads = new WeakMap<object, Set<string>>();
  readonly #onMisuse: (misuse: Misuse) => void;

  constructor(onMisuse: (misuse: Misuse) => void) {
    this.#onMisuse = onMisuse;
  }

  /** A stand-in for `options` that notes what is read, unless there is nothing to find. */
  watch<T extends object>(options: T): T | undefined {
    const reads = this.#reads.get(options) ?? this.#begin(options);
    if (!reads) return undefined;
    const standIn = new Proxy(options, {
      get: (target, key): unknown => {
        if (typeof key === 'string') {
          reads.add(key);
          this.#known.add(key);
        }
        return Reflect.get(target, key);
      },
    });
    this.#reads.set(standIn, reads);
    return standIn;
  }

  #begin(options: object): Set<string> | undefined {
    if (!isLiteral(options)) return undefined;
    const given = Object.keys(options);
    const suspects = given.filter((name) => !this.#known.has(name) && isSet(options, name));
    if (suspects.length === 0) return undefined;
    const reads = new Set<string>();
    this.#reads.set(options, reads);
    const stack = captureStack();
    // By then the call has read all that it will.
    void Promise.resolve().then(() => {
      const omitted = [...reads].filter((name) => !given.includes(name));
      const unread = suspects
        .filter((name) => !this.#known.has(name))
        .map((name) => ({ name, likely: omitted.find((option) => resembles(name, option)) }));
      // A name that is like no option marks a wider object, if it is among others or is given to a
      // wait: a function that takes a signal often passes all its options on.
      const mayBeWider = given.length > 1 || reads.has('signal');
      if (mayBeWider && unread.some(({ likely }) => !likely)) return;
      for (const option of unread) this.#onMisuse({ stack, option });
    });
    return reads;
  }
}

/** Not an instance such as an `AbortController`, nor the library's own options, which have a symbol. */
function isLiteral(options: object): boolean {
  if (types.isProxy(options) || Object.getOwnPropertySymbols(options).length > 0) return false;
  // Under Jest there is more than one `Object.prototype`.
  const prototype = Object.getPrototypeOf(options) as object | null;
  return !prototype || (!types.isProxy(prototype) && !Object.getPrototypeOf(prototype));
}

/** Runs no getter. */
function isSet(options: object, name: string): boolean {
  return Object.getOwnPropertyDescriptor(options, name)?.value !== undefined;
}

function resembles(name: string, option: string): boolean {
  const plain = name.toLowerCase().replace(/[-_]/g, '');
  return SYNONYMS[option]?.includes(plain) || isOneSlipFrom(plain, option.toLowerCase());
}

/** Whether they differ by at most a letter added, dropped or changed, or two letters swapped. */
function isOneSlipFrom(a: string, b: string): boolean {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const agree = (skipA: number, skipB: number): boolean =>
    a.slice(at + skipA) === b.slice(at + skipB);
  const isSwap = a[at] === b[at + 1] && a[at + 1] === b[at] && agree(2, 2);
  return agree(1, 0) || agree(0, 1) || agree(1, 1) || isSwap;
}
