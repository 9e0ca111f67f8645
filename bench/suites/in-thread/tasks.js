/** Runs `task` `count` times at once. */
export const together = (count, task) =>
  Promise.all(Array.from({ length: count }, (_, i) => task(i)));

/** Picks contestants from `makers`, which give a task, and turns each task into a run. */
export function contestants(makers, names, toRun) {
  const contestant = (name) => async () => ({ run: toRun(await makers[name]()) });
  return Object.fromEntries(names.map((name) => [name, contestant(name)]));
}
