// The little of a test framework that every runtime can load.

export function same(actual, expected) {
  const [got, wanted] = [JSON.stringify(actual), JSON.stringify(expected)];
  if (got !== wanted) throw new Error(`Expected ${wanted}; got ${got}`);
}

/** The name of the error that `action` throws or rejects with. */
export async function failureOf(action) {
  try {
    await action();
  } catch (error) {
    return error.name;
  }
  return 'no failure';
}

/** Runs each scenario in turn. Gives 'passed', or the error, by name. */
export async function runAll(scenarios, ...args) {
  const results = {};
  for (const [name, scenario] of Object.entries(scenarios)) {
    let timer;
    const hung = new Promise((_, reject) => {
      timer = setTimeout(() => reject(new Error('It never finished')), 20_000);
    });
    try {
      await Promise.race([scenario(...args), hung]);
      results[name] = 'passed';
    } catch (error) {
      results[name] = `${error}\n${error?.stack}`;
    }
    clearTimeout(timer);
  }
  return results;
}
