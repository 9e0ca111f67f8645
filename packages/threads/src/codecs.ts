import { badArgument } from '@asyncex/core/internal';

/** Turns a queue's items into bytes and back. Every thread must use the same one. */
export interface Codec<T> {
  /** The bytes of `item`. They are copied before the enqueue returns. Throwing fails the enqueue. */
  encode(item: T): Uint8Array;
  /** The item that `bytes` stand for. They are yours to keep. Throwing fails the dequeue. */
  decode(bytes: Uint8Array): T;
}

const encoder = /* @__PURE__ */ new TextEncoder();
// Without the option, a string that begins with U+FEFF would lose it.
const decoder = /* @__PURE__ */ new TextDecoder('utf-8', { ignoreBOM: true });

export const bytesCodec: Codec<Uint8Array> = { encode: (item) => item, decode: (bytes) => bytes };

/** Strings, as UTF-8. A lone surrogate arrives as U+FFFD. */
export const utf8Codec: Codec<string> = {
  encode(item) {
    if (typeof item !== 'string') throw badArgument('item', item, 'a string');
    return encoder.encode(item);
  },
  decode: (bytes) => decoder.decode(bytes),
};

/** Whatever survives `JSON.stringify` and `JSON.parse`. Give the queue a type argument to type it. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as `JSON.parse` returns
export const jsonCodec: Codec<any> = {
  encode(item) {
    const text = JSON.stringify(item);
    if (text === undefined) throw badArgument('item', item, 'a value that JSON can hold');
    return encoder.encode(text);
  },
  decode: (bytes) => JSON.parse(decoder.decode(bytes)),
};
