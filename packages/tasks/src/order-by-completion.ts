import { toArray } from './checks.js';

/**
 * Returns the outcomes of `promises` in the order that they settle. The first returned promise
 * settles like the first input to settle, the second like the second, and so on. A returned promise
 * that rejects before you await it does not cause an unhandled rejection.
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
