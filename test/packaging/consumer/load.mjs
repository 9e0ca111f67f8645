// Loads each entry point named in the arguments both ways, and prints what it exports.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const globals = () =>
  [globalThis, Reflect, Symbol, Promise, Promise.prototype].flatMap((each) =>
    Reflect.ownKeys(each),
  );
const state = () => ({ globals: globals(), events: process.eventNames() });

const exported = {};
// The threads package goes last, because it starts to watch workers as it loads.
const isThreads = (specifier) => specifier.endsWith('/threads');
const before = state();
for (const specifier of process.argv.slice(2).sort((a, b) => isThreads(a) - isThreads(b))) {
  exported[specifier] = Object.keys(await import(specifier));
  assert.deepEqual(Object.keys(require(specifier)).sort(), exported[specifier], specifier);
  if (!isThreads(specifier)) assert.deepEqual(state(), before, specifier);
}
console.log(JSON.stringify(exported));
