import { toArray } from './checks.js';

/**
 * Returns as many promises as it is given: the first settles as the first input to settle does, and
 * so on. None is an unhandled rejection while it waits its turn to be awaited.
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
