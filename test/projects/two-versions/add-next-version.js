// Installs `asyncex-next`: this build with a higher version, and one more method on each class.
// TypeScript would take a copy with the same version for the same package.
import assert from 'node:assert/strict';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';

const next = 'node_modules/asyncex-next';
cpSync('node_modules/asyncex', next, { recursive: true });

function edit(file, pattern, replacement) {
  const before = readFileSync(`${next}/${file}`, 'utf8');
  const after = before.replace(pattern, replacement);
  writeFileSync(`${next}/${file}`, after);
  return after !== before;
}

assert.ok(edit('package.json', /"version": ".*?"/, '"version": "999.0.0"'));
const extended = readdirSync(`${next}/dist`)
  .filter((file) => file.endsWith('.d.cts'))
  .filter((file) => edit(`dist/${file}`, /^declare class .*\{$/gm, '$& addedLater(): void;'));
assert.notDeepEqual(extended, []);
