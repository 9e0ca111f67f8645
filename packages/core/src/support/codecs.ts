import { badArgument, checkItemSize } from './checks.js';
import { toExactJson } from './json.js';

/**
 * Turns a queue's items into bytes and back. Every thread or process that uses the queue must use
 * the same codec.
 */
export interface Codec<T> {
  /**
   * Turns `item` into bytes. The queue copies the bytes before the enqueue call returns. If this
   * method throws, the enqueue fails.
   */
  encode(item: T): Uint8Array;
  /**
   * Turns `bytes` back into an item. You may keep `bytes`, because the queue does not reuse them.
   * If this method throws, the dequeue fails, except on a Redis queue, which sets the item aside as
   * a failed item.
   */
  decode(bytes: Uint8Array): T;
}

// These are created on first use, so that this module still loads where `TextEncoder` is missing,
// as it is under jsdom.
let encoder: InstanceType<typeof TextEncoder> | undefined;
let decoder: InstanceType<typeof TextDecoder> | undefined;

const toBytes = (text: string): Uint8Array => (encoder ??= new TextEncoder()).encode(text);
// Without `ignoreBOM`, a string that begins with U+FEFF would lose that character.
const toText = (bytes: Uint8Array): string =>
  (decoder ??= new TextDecoder('utf-8', { ignoreBOM: true })).decode(bytes);

export const bytesCodec: Codec<Uint8Array> = { encode: (item) => item, decode: (bytes) => bytes };

/** A codec for strings, which it stores as UTF-8. An unpaired surrogate is decoded as U+FFFD. */
export const utf8Codec: Codec<string> = {
  encode(item) {
    if (typeof item !== 'string') throw badArgument('item', item, 'a string');
    return toBytes(item);
  },
  decode: toText,
};

/**
 * A codec that stores items as JSON. It accepts `null`, booleans, finite numbers, strings, arrays
 * and plain objects, and leaves out a property that is `undefined`. For any other value, such as a
 * `Date`, it throws a `TypeError` that says where the value is. To type the items, give the queue a
 * type argument.
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- as `JSON.parse` returns
export const jsonCodec: Codec<any> = {
  encode: (item) => toBytes(toExactJson(item, Infinity)),
  decode: (bytes) => JSON.parse(toText(bytes)),
};

const isBytes = (value: unknown): value is Uint8Array =>
  // `instanceof` fails for an array from another realm, such as a `vm` context, so check the tag
  // too.
  value instanceof Uint8Array || (value as Uint8Array)?.[Symbol.toStringTag] === 'Uint8Array';

/** Encodes `item`. Throws if the item cannot be encoded or is too large. */
export function encodeItem<T>(codec: Codec<T>, item: T, maxItemBytes: number): Uint8Array {
  // Our own codecs can tell that an item is far too large without encoding all of it.
  if (codec === utf8Codec && typeof item === 'string')
    checkItemSize(item.length, maxItemBytes, ' or more');
  const bytes = codec === jsonCodec ? toBytes(toExactJson(item, maxItemBytes)) : codec.encode(item);
  if (!isBytes(bytes)) {
    throw badArgument(codec === bytesCodec ? 'item' : 'codec.encode()', bytes, 'a Uint8Array');
  }
  checkItemSize(bytes.length, maxItemBytes);
  return bytes;
}
