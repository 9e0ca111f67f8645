import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { jsonCodec, SharedProducerConsumerQueue, utf8Codec } from './index.js';

const roundTrip = (item) => jsonCodec.decode(jsonCodec.encode(item));

class Order {}
class Rows extends Array {}
const circular = { parent: {} as any };
circular.parent.children = [circular];

it.each(
  [
    [{ lines: [{ at: new Date(0) }] }, 'item.lines[0].at is a Date'],
    [{ 'by id': new Map() }, 'item["by id"] is a Map'],
    [{ 7: new Set() }, 'item["7"] is a Set'],
    [Buffer.alloc(1), 'item is a Buffer'],
    [[new Uint8Array()], 'item[0] is a Uint8Array'],
    [{ total: NaN }, 'item.total is NaN'],
    [[1, -Infinity], 'item[1] is -Infinity'],
    [1n, 'item is a BigInt'],
    [undefined, 'item is undefined'],
    [[undefined], 'item[0] is undefined'],
    [new Array(1), 'item[0] is undefined'],
    [new Order(), 'item is an Order'],
    [new (class {})(), 'item is an object of an unnamed class'],
    [Object.create({ inherited: 1 }), 'item is an object of an unnamed class'],
    [new Rows(), 'item is a Rows'],
    [new Error('No good'), 'item is an Error'],
    [Object('boxed'), 'item is a String'],
    [{ run() {} }, 'item.run is a Function'],
    [{ id: Symbol() }, 'item.id is a Symbol'],
    [Object.defineProperty({}, 'toJSON', { value: () => 1 }), 'item has a toJSON method'],
    ['a'.match(/a/), 'item is an array with named properties'],
    [circular, 'item.parent.children[0] is a circular reference'],
    [runInNewContext('[new Date(0)]'), 'item[0] is a Date'],
  ].map(([item, problem]) => ({ item, problem })),
)('refuses with "$problem"', ({ item, problem }) => {
  const queue = new SharedProducerConsumerQueue({ codec: jsonCodec });
  for (const encode of [() => jsonCodec.encode(item), () => queue.tryEnqueue(item)]) {
    expect(encode).toThrow(TypeError);
    expect(encode).toThrow(`${problem}, which JSON cannot hold. Convert it`);
  }
  expect(queue.count).toBe(0);
});

it('accepts plain data of any realm, and a value that is used twice', () => {
  const shared = { id: 1 };
  const bare = Object.assign(Object.create(null), { toJSON: 'a word' });
  const item = [runInNewContext('({ list: [1] })'), bare, shared, shared, { absent: undefined }];
  expect(roundTrip(item)).toStrictEqual([{ list: [1] }, { toJSON: 'a word' }, shared, shared, {}]);
});

it('stores what JSON.stringify gives, in a queue that has exactly enough room', () => {
  const property = fc.property(fc.jsonValue({ stringUnit: 'binary' }), (item) => {
    const bytes = new TextEncoder().encode(JSON.stringify(item));
    expect(jsonCodec.encode(item)).toEqual(bytes);
    const open = (maxItemBytes) =>
      new SharedProducerConsumerQueue({ maxCount: 1, maxItemBytes, codec: jsonCodec });
    expect(open(bytes.length).tryEnqueue(item)).toBe(true);
    expect(() => open(bytes.length - 1).tryEnqueue(item)).toThrow(/maxItemBytes/);
  });
  // A failure prints its seed.
  fc.assert(property);
});

it('refuses an oversized item without reading all of it', () => {
  const queue = new SharedProducerConsumerQueue({ maxItemBytes: 1000, codec: jsonCodec });
  const unread = {
    get value() {
      throw new Error('It was read');
    },
  };
  // Written out, this would have 2 ** 200 leaves.
  let doubled = {};
  for (let depth = 0; depth < 200; depth++) doubled = { left: doubled, right: doubled };
  const long = 'x'.repeat(1001);
  for (const item of [[long, unread], { [long]: unread }, Array(1001).fill(unread), doubled]) {
    expect(() => queue.tryEnqueue(item)).toThrow(/at most maxItemBytes, 1000; got \d+ or more/);
  }
  const texts = new SharedProducerConsumerQueue({ maxItemBytes: 1000, codec: utf8Codec });
  // In UTF-8 it would have twice as many bytes, so this number shows that it was not encoded.
  expect(() => texts.tryEnqueue('é'.repeat(1001))).toThrow(/1000; got 1001 or more/);
});
