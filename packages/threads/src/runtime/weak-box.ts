// Weak references that do not leak on a thread that never yields. A new `WeakRef` keeps its target
// alive until the microtask queue is empty, and that never happens on a worker that blocks between
// tasks.
//
// So our weak references point at small reusable boxes, and each box holds one primitive. Closing
// the primitive empties its box for reuse. A worker that never yields then keeps only as many boxes
// as it ever had primitives open at once.

/**
 * The target of a weak reference. The object in `content` must keep a reference to its box, so that
 * the box is not garbage-collected before that object.
 */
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
