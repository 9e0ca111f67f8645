import { encodeItem, jsonCodec, type Codec } from '@asyncex/core/internal';
import type { Item } from '../drivers/driver.js';

/** Turns one queue object's items into what a client sends, and back. */
export class ItemFormat<T> {
  readonly #codec: Codec<T>;
  readonly #maxBytes: number;

  constructor(codec: Codec<T>, maxBytes: number) {
    this.#codec = codec;
    this.#maxBytes = maxBytes;
  }

  /** Throws if `item` cannot be encoded or is too large. */
  encode(item: T): Item {
    // The client makes the same bytes of the text, without two buffers on the way.
    const text = this.#codec === jsonCodec ? JSON.stringify(item) : undefined;
    if (text !== undefined && Buffer.byteLength(text) <= this.#maxBytes) return text;
    // A copy, since the bytes are sent later and a codec may use its buffer again.
    return Buffer.from(encodeItem(this.#codec, item, this.#maxBytes));
  }

  /** Throws what the codec does. */
  decode(bytes: Buffer): T {
    if (this.#codec === jsonCodec) return JSON.parse(bytes.toString());
    // A copy, since the client's buffer has other replies in it.
    return this.#codec.decode(new Uint8Array(bytes));
  }
}
