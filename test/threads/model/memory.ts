const whole = new BigInt64Array(1);
const halves = new Int32Array(whole.buffer);

function mix(a, b, seed) {
  let hash = Math.imul(a ^ seed, 0x9e3779b1) ^ Math.imul(b + seed, 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 16), 0x7feb352d) + b;
  hash = Math.imul(hash ^ (hash >>> 15), 0x846ca68b) + a;
  return hash ^ (hash >>> 16);
}

const updates = {
  load: (old) => old,
  store: (_, value) => value,
  exchange: (_, value) => value,
  add: (old, value) => old + value,
  or: (old, value) => old | value,
  compareExchange: (old, expected, value) => (old === expected ? value : old),
};

/** The names of the operations that `apply` takes. */
export const ACCESSES = Object.keys(updates);

/** The whole state of a model as words, with a running hash and a way back to any earlier state. */
export class Memory {
  readonly words = new Int32Array(1 << 14);
  readonly #undo: number[] = [];
  #low = 0;
  #high = 0;

  /** 53 bits that stand for the contents. */
  get hash() {
    return (this.#high >>> 11) * 2 ** 32 + (this.#low >>> 0);
  }

  get mark() {
    return this.#undo.length;
  }

  set(address, value) {
    this.#undo.push(this.words[address], address);
    this.#write(address, value | 0);
  }

  rollBack(mark) {
    while (this.#undo.length > mark) this.#write(this.#undo.pop(), this.#undo.pop());
  }

  /** Does one atomic access, and returns what the thread learns from it. */
  apply({ kind, address, isWide, a, b, isIgnored }) {
    let old: number | bigint = this.words[address];
    if (isWide) {
      [halves[0], halves[1]] = [this.words[address], this.words[address + 1]];
      old = whole[0];
      whole[0] = updates[kind](old, a, b);
      this.set(address, halves[0]);
      this.set(address + 1, halves[1]);
    } else if (kind !== 'load') {
      this.set(address, updates[kind](old, a | 0, b));
    }
    return isIgnored || kind === 'store' ? undefined : old;
  }

  #write(address, value) {
    const old = this.words[address];
    this.#low ^= mix(address, old, 0x1234567) ^ mix(address, value, 0x1234567);
    this.#high ^= mix(address, old, 0x7654321) ^ mix(address, value, 0x7654321);
    this.words[address] = value;
  }
}
