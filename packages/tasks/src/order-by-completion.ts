import { toArray } from './checks.js';

/**
 * Returns one promise for each of `promises`, in the order that the inputs settle. The first
 * returned promise gets the outcome of whichever input settles first, the second gets the next
 * outcome, and so on. A returned promise that rejects before you await it does not cause an
 * unhandled rejection.
 */
export function orderByCompletion<T>(promises: Iterable<T>): Promise<Awaited<T>>[] {
  const inputs = toArray('promises', promises);
  const resolvers: ((input: Promise<Awaited<T>>) => void)[] = [];
  let settledCount = 0;
  return inputs.map((each) => {
    const input = Promise.resolve(each);
    const onSettled = (): void => resolvers[settledCount++]!(input);
    input.then(onSettled, onSettled);
    const output = new Promise<Awaited<T>>((resolve) => resolvers.push(resolve));
    output.catch(() => {});
    return output;
  });
}
