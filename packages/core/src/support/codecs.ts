import { badArgument } from './checks.js';

/** Turns a queue's items into bytes and back. All users of the queue must have the same one. */
export interface Codec<T> {
  /** The bytes of `item`. They are copied before the enqueue returns. Throwing fails the enqueue. */
  encode(item: T): Uint8Array;
  /**
   * The item that `bytes` stand for. They are yours to keep. Throwing fails the dequeue, or on Redis
   * sets the item aside.
   */
  decode(bytes: Uint8Array): T;
}

// Made at first use, so that the module loads where they are missing, as under jsdom.
let encoder: InstanceType<typeof TextEncoder> | undefined;
let decoder: InstanceType<typeof TextDecoder> | undefined;

const toBytes = (text: string): Uint8Array => (encoder ??= new TextEncoder()).encode(text);
// Without the option, a string that begins with U+FEFF would lose it.
const toText = (bytes: Uint8Array): string =>
  (decoder ??= new TextDecoder('utf-8', { ignoreBOM: true })).decode(bytes);

export const bytesCodec: Codec<Uint8Array> = { encode: (item) => item, decode: (bytes) => bytes };

/** Strings, as UTF-8. A lone surrogate arrives as U+FFFD. */
export const utf8Codec: Codec<string> = {
  encode(item) {
    if (typeof item !== 'string') throw badArgument('item', item, 'a string');
    return toBytes(item);
  },
  decode: toText,
};

/** Whatever survives `JSON.stringify` and `JSON.parse`. Give the queue a type argument to type it. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as `JSON.parse` returns
export const jsonCodec: Codec<any> = {
  encode(item) {
    const text = JSON.stringify(item);
    if (text === undefined) throw badArgument('item', item, 'a value that JSON can hold');
    return toBytes(text);
  },
  decode: (bytes) => JSON.parse(toText(bytes)),
};

const isBytes = (value: unknown): value is Uint8Array =>
  // The tag recognises an array from another realm.
  value instanceof Uint8Array || (value as Uint8Array)?.[Symbol.toStringTag] === 'Uint8Array';

/** The bytes of `item`. Throws if it cannot be encoded or is too large. */
export function encodeItem<T>(codec: Codec<T>, item: T, maxItemBytes: number): Uint8Array {
  const bytes = codec.encode(item);
  if (!isBytes(bytes)) {
    throw badArgument(codec === bytesCodec ? 'item' : 'codec.encode()', bytes, 'a Uint8Array');
  }
  if (bytes.length > maxItemBytes) {
    const allowed = `at most maxItemBytes, ${maxItemBytes}`;
    throw badArgument("the item's size in bytes", bytes.length, allowed, RangeError);
  }
  return bytes;
}
