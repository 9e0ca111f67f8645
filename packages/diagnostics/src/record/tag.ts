/** Its constructor gives back its argument, on which a subclass then defines its fields. */
class Borrower {
  constructor(target: object) {
    return target;
  }
}

/**
 * Keeps a record on a guard or a waiter, in a private field that nobody else can see. It does the
 * job of a `WeakMap`, in which each short-lived key would cost many times what the lock does.
 */
export class Tag extends Borrower {
  #record: unknown;

  static set(target: object, record: unknown): void {
    (#record in target ? target : new Tag(target)).#record = record;
  }

  static get<T>(target: object): T | undefined {
    return #record in target ? (target.#record as T) : undefined;
  }
}
