import {
  checkItemSize,
  encodeItem,
  jsonCodec,
  toExactJson,
  type Codec,
} from '@asyncex/core/internal';
import type { Item } from '../drivers/driver.js';

/** Encodes a queue's items for sending to Redis, and decodes them again. */
export class ItemFormat<T> {
  readonly #codec: Codec<T>;
  readonly #maxBytes: number;

  constructor(codec: Codec<T>, maxBytes: number) {
    this.#codec = codec;
    this.#maxBytes = maxBytes;
  }

  /** Throws if `item` cannot be encoded or is too large. */
  encode(item: T): Item {
    if (this.#codec === jsonCodec) {
      // Pass the string to the Redis client, which encodes it to the same bytes as the codec would.
      // That avoids two intermediate buffers.
      const text = toExactJson(item, this.#maxBytes);
      checkItemSize(Buffer.byteLength(text), this.#maxBytes);
      return text;
    }
    // Copy the bytes, because they are sent later and the codec may reuse its buffer.
    return Buffer.from(encodeItem(this.#codec, item, this.#maxBytes));
  }

  /** Throws if the codec throws. */
  decode(bytes: Buffer): T {
    if (this.#codec === jsonCodec) return JSON.parse(bytes.toString());
    // Copy the bytes, because the client's buffer also contains other replies.
    return this.#codec.decode(new Uint8Array(bytes));
  }
}
