// Pipelines as whole programs, judged by what they leave behind.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { transformSync } from 'esbuild';
import { describe, expect, it, onTestFinished } from 'vitest';
import { root } from '../scripts/packages.js';
import { isWindows } from './support/platform.js';
import { markedBlock } from './support/manual.js';
import { run } from './support/process.js';

const asModule = (code) => ['--input-type=module', '--eval', code];
// Under test/, where every package resolves by its name.
const cwd = join(root, 'test');

/** Replaces a text that must be there. */
function edit(code, text, replacement) {
  expect(code).toContain(text);
  return code.replace(text, replacement);
}

describe.each(['on Node', 'in a browser'])('the guide’s import, run as %s', (place) => {
  const guide = readFileSync(join(root, 'docs/guides/pipeline.md'), 'utf8');
  let program = [...guide.matchAll(/^```js\n(\/\/ import\.mjs\n.*?)^```/gms)]
    .map(([, code]) => code)
    .join('\n');
  if (place === 'in a browser') {
    const { code } = transformSync(markedBlock('run-stages'), { loader: 'ts' });
    program = program.replace(
      /^await AsyncContext\.run.*?^\}\);/ms,
      `await runStages([read, price, save]);\n${code}`,
    );
  }

  it.each([
    [
      'its input is truncated',
      'orders.completeAdding()',
      'orders.completeAdding(new Error("Cut"))',
    ],
    ['its batches end early', 'priced.completeAdding()', 'priced.completeAdding(new Error("Cut"))'],
    ['a look-up fails', 'const unitPrice', 'if (order.id === 200) throw new Error("Cut"); $&'],
    ['a write fails', 'saved.push', 'if (saved.length > 100) throw new Error("Cut"); $&'],
  ])('fails if %s', async (_, text, replacement) => {
    expect(program.includes('runStages')).toBe(place === 'in a browser');
    const broken = edit(program, text, replacement);
    const { code, stdout, stderr } = await run(process.execPath, asModule(broken), { cwd });
    expect([code, stdout, stderr]).toEqual([1, '', expect.stringMatching(/^Error: Cut$/m)]);
  });
});

it('a SIGTERM handler that aborts and exits at once kills the children of every stage', async ({
  skip,
}) => {
  skip(isWindows, 'On Windows, a process cannot handle SIGTERM');
  const program = `
      import { spawn } from 'node:child_process';
      import { once } from 'node:events';
      import { mapAll, mapConcurrent } from 'asyncex';

      const stop = new AbortController();
      process.on('SIGTERM', () => (stop.abort(), process.exit()));
      // A child lives until it is killed, or until this test closes their common input.
      const child = 'console.log("started"); process.stdin.resume()';
      const work = (item, signal) =>
        once(spawn(process.execPath, ['--eval', child], { signal, stdio: [3, 1, 2] }), 'exit');
      const first = mapConcurrent([1, 2], (n, signal) => n === 1 || work(n, signal), { concurrency: 2 });
      await mapAll(first, work, { concurrency: 2, signal: stop.signal });
    `;
  const stdio = ['ignore', 'pipe', 'inherit', 'pipe'];
  const parent = spawn(process.execPath, asModule(program), { cwd, stdio });
  onTestFinished(() => void parent.stdio[3].destroy());
  const exited = once(parent, 'exit');
  const lines = [];
  // The children share this output, so it ends only when the last of them is dead.
  for await (const line of createInterface(parent.stdout)) {
    if (lines.push(line) === 2) parent.kill('SIGTERM');
  }
  expect([lines, await exited]).toEqual([
    ['started', 'started'],
    [0, null],
  ]);
});
