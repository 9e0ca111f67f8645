import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';

const example = fileURLToPath(new URL('../../docs/examples/worker-pool.js', import.meta.url));

it.each([0, 300])(
  'the worker pool hashes each of %i files, though a worker dies',
  async (count) => {
    const directory = mkdtempSync(join(tmpdir(), 'asyncex-pool-'));
    onTestFinished(() => rmSync(directory, { recursive: true }));
    const lines = Array.from({ length: count }, (_, i) => {
      const [path, content] = [join(directory, `${1000 + i}.txt`), `${i}`.repeat(20_000)];
      writeFileSync(path, content);
      return `${createHash('sha256').update(content).digest('hex')}  ${path}\n`;
    });
    const run = promisify(execFile)(process.execPath, [example, directory], { timeout: 30_000 });
    expect(await run).toEqual({ stdout: lines.join(''), stderr: '' });
  },
);
