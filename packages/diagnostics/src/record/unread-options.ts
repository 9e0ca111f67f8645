// Finds misspelled or unsupported options. We keep no list of the options that each call takes.
// Instead we watch which properties the call reads, so a new option needs no change here.
//
// Programs also pass objects that have other purposes, such as options that are shared with
// `fetch`. Those must not be reported.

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

/** Finds options that the user passed to a call, but that the call does not read. */
export class UnreadOptions {
  /**
   * The option names that any call has read so far. These names are never reported, because the
   * user may be passing one options object to several different calls.
   */
  readonly #known = new Set<string>();
  /**
   * For each watched object, the names that have been read from it. One call can read its options
   * more than once.
   */
  readonly #reads = new WeakMap<object, Set<string>>();
  readonly #onMisuse: (misuse: Misuse) => void;

  constructor(onMisuse: (misuse: Misuse) => void) {
    this.#onMisuse = onMisuse;
  }

  /**
   * Returns a proxy for `options` that records which properties are read. Returns `undefined` if
   * `options` needs no checking, for example because all its property names are known options.
   */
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
    // One microtask later, the call has read all the options that it is going to read.
    void Promise.resolve().then(() => {
      const omitted = [...reads].filter((name) => !given.includes(name));
      const unread = suspects
        .filter((name) => !this.#known.has(name))
        .map((name) => ({ name, likely: omitted.find((option) => resembles(name, option)) }));
      // If an unread name resembles no real option, the object may also be meant for other code.
      // Report nothing in that case if the object has several properties, or if the call reads
      // `signal`. A user's function that takes a signal often passes its whole options object on.
      const mayBeWider = given.length > 1 || reads.has('signal');
      if (mayBeWider && unread.some(({ likely }) => !likely)) return;
      for (const option of unread) this.#onMisuse({ stack, option });
    });
    return reads;
  }
}

/**
 * Whether `options` is an object literal from the user. That excludes class instances, such as an
 * `AbortController`, and our own internal options, which have a symbol key.
 */
function isLiteral(options: object): boolean {
  if (types.isProxy(options) || Object.getOwnPropertySymbols(options).length > 0) return false;
  // Do not compare with `Object.prototype`, because under Jest each `vm` context has its own.
  const prototype = Object.getPrototypeOf(options) as object | null;
  return !prototype || (!types.isProxy(prototype) && !Object.getPrototypeOf(prototype));
}

/** Whether the property has a value other than `undefined`. This does not run a getter. */
function isSet(options: object, name: string): boolean {
  return Object.getOwnPropertyDescriptor(options, name)?.value !== undefined;
}

function resembles(name: string, option: string): boolean {
  const plain = name.toLowerCase().replace(/[-_]/g, '');
  return SYNONYMS[option]?.includes(plain) || isOneSlipFrom(plain, option.toLowerCase());
}

/**
 * Whether the two names differ by at most one typing mistake: a letter added, dropped or changed,
 * or two letters swapped.
 */
function isOneSlipFrom(a: string, b: string): boolean {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const agree = (skipA: number, skipB: number): boolean =>
    a.slice(at + skipA) === b.slice(at + skipB);
  const isSwap = a[at] === b[at + 1] && a[at + 1] === b[at] && agree(2, 2);
  return agree(1, 0) || agree(0, 1) || agree(1, 1) || isSwap;
}
