/** An object that can be in a {@link LinkedSet}. It can be in only one such set at a time. */
export interface LinkedSetMember<T> {
  linkedSet: object | undefined;
  previous: T | undefined;
  next: T | undefined;
}

/**
 * A set that keeps insertion order, and stores its links in its members. Updating a built-in `Set`
 * would cost more than taking the lock that we are recording.
 */
export class LinkedSet<T extends LinkedSetMember<T>> {
  size = 0;
  #first: T | undefined;
  #last: T | undefined;

  has(member: T): boolean {
    return member.linkedSet === this;
  }

  add(member: T): void {
    if (this.has(member)) return;
    member.linkedSet = this;
    if ((member.previous = this.#last)) member.previous.next = member;
    else this.#first = member;
    this.#last = member;
    this.size++;
  }

  delete(member: T): boolean {
    if (!this.has(member)) return false;
    const { previous, next } = member;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    member.linkedSet = member.previous = member.next = undefined;
    this.size--;
    return true;
  }

  *[Symbol.iterator](): Generator<T> {
    for (let member = this.#first; member; member = member.next) yield member;
  }
}
