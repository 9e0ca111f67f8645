// Loads each entry point named in the arguments both ways, and prints what it exports.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const globals = () =>
  [globalThis, Reflect, Symbol, Promise, Promise.prototype].flatMap((each) =>
    Reflect.ownKeys(each),
  );
const before = { globals: globals(), events: process.eventNames() };

const exported = {};
for (const specifier of process.argv.slice(2)) {
  exported[specifier] = Object.keys(await import(specifier));
  assert.deepEqual(Object.keys(require(specifier)).sort(), exported[specifier], specifier);
}
assert.deepEqual({ globals: globals(), events: process.eventNames() }, before);
console.log(JSON.stringify(exported));
