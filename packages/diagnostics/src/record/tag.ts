/**
 * A base class whose constructor returns its argument. A subclass then adds its private fields to
 * that existing object.
 */
class Borrower {
  constructor(target: object) {
    return target;
  }
}

/**
 * Attaches a record to a guard or a waiter, in a private field that no other code can see. A
 * `WeakMap` would do the same job, but each short-lived entry would cost many times as much as the
 * lock operation that we are recording.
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
