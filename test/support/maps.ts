import { mapAll, mapConcurrent } from '@asyncex/tasks';

async function collectConcurrent(...args) {
  const results = [];
  for await (const result of mapConcurrent(...args)) results.push(result);
  return results;
}

/** Both maps by name, each as a function that resolves with all its results. */
export const bothMaps = [
  ['mapAll', mapAll],
  ['mapConcurrent', collectConcurrent],
];
