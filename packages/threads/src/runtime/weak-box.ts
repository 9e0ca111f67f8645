// A `WeakRef` keeps its target until the microtask queue drains, which a thread that blocks between
// tasks never lets happen. So weak references point at boxes, which are emptied and used again: such a
// thread keeps no more of them than it once had full.

/** Its content must refer to it, so that the two are collected together. */
export class Box<T> {
  content: T | undefined;
  readonly ref: WeakRef<Box<T>> = new WeakRef(this);
}

export class Boxes<T> {
  readonly #spare: WeakRef<Box<T>>[] = [];

  fill(content: T): Box<T> {
    let box: Box<T> | undefined;
    while (!box && this.#spare.length > 0) box = this.#spare.pop()!.deref();
    box ??= new Box();
    box.content = content;
    return box;
  }

  empty(box: Box<T>): void {
    box.content = undefined;
    this.#spare.push(box.ref);
  }
}
