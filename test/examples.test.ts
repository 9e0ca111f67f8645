import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, realpathSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, it } from 'vitest';
import { root } from '../scripts/packages.js';
import { sha256sumOf, sortedLines } from './support/digests.js';
import { isWindows } from './support/platform.js';
import { run, succeed, temporaryDirectory } from './support/process.js';

const pipeline = join(root, 'docs/examples/pipeline.js');

it('the service loses updates without its lock and none with it', async () => {
  const output = await succeed(process.execPath, [join(root, 'docs/examples/service-demo.js')]);
  expect(output.match(/Starting up/g)).toHaveLength(1);
  expect(Number(/Without the lock.* at (\d+)/.exec(output)[1])).toBeLessThan(50);
  expect(output).toContain('With the lock: 50 increments left the counter at 50.');
  expect(output).toContain('50 requests waited their turn; one more got 503.');
  expect(output).toContain('left the queue and made 0 increments.');
});

it('the API client keeps to the quota, and refreshes its token once for each expiry', async () => {
  const output = await succeed(process.execPath, [join(root, 'docs/examples/api-demo.js')]);
  expect(output.trimEnd().split('\n')).toEqual([
    '200 pages, from "the text of /pages/1" to "the text of /pages/200".',
    '0 requests got 429.',
    'The token expired 3 times, and was refreshed 3 times.',
  ]);
});

describe('the pipeline', () => {
  async function expectSameAsSha256sum(directory) {
    const lines = sortedLines(
      await succeed(process.execPath, [pipeline, directory], { encoding: 'latin1' }),
    );
    expect(lines).toEqual(sha256sumOf(directory));
    return lines;
  }

  it('hashes every file of a real tree', async () => {
    const lines = await expectSameAsSha256sum(realpathSync(join(root, 'node_modules/eslint')));
    expect(lines.length).toBeGreaterThan(300);
  });

  it('hashes empty files and odd names, and follows no link', async () => {
    const directory = temporaryDirectory();
    for (const name of ['a b', '日本語']) writeFileSync(join(directory, name), '');
    // On Windows, a junction needs no special rights.
    symlinkSync(directory, join(directory, 'loop'), 'junction');
    expect(await expectSameAsSha256sum(directory)).toHaveLength(2);
  });

  it('escapes a name as sha256sum does', async ({ skip }) => {
    skip(isWindows, 'Windows allows no line break or backslash in a name');
    const directory = temporaryDirectory();
    for (const name of ['new\nline', 'back\\slash']) writeFileSync(join(directory, name), '');
    const ofNothing = 'e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855';
    expect(await expectSameAsSha256sum(directory)).toEqual([
      `\\${ofNothing}  ${directory}/back\\\\slash`,
      `\\${ofNothing}  ${directory}/new\\nline`,
    ]);
  });

  /** Nests directories under `directory` until the system refuses, and gives the deepest path. */
  function nestToTheLimit(directory) {
    const deeper = join(directory, 'd'.repeat(100));
    try {
      mkdirSync(deeper);
    } catch (error) {
      if (error.code === 'ENAMETOOLONG') return directory;
      throw error;
    }
    return nestToTheLimit(deeper);
  }

  it('names a file that it cannot read, and hashes the rest', async ({ skip }) => {
    skip(isWindows, 'The test relies on the POSIX limit to the length of a path');
    // Permissions do not stop root. A path longer than the system allows stops everyone.
    const directory = temporaryDirectory();
    const deep = dirname(nestToTheLimit(directory));
    const [shallow, name] = [join(directory, 'moved'), 'x'.repeat(250)];
    mkdirSync(shallow);
    writeFileSync(join(shallow, name), '');
    writeFileSync(join(directory, 'fine'), '');
    renameSync(shallow, join(deep, 'moved'));
    const { code, stdout, stderr } = await run(process.execPath, [pipeline, directory]);
    renameSync(join(deep, 'moved'), shallow);
    expect(stderr).toContain(`/moved/${name}": ENAMETOOLONG\n1 files hashed, 1 unreadable.`);
    expect([code, stdout]).toEqual([1, expect.stringMatching(/^\w{64} {2}.*\/fine\n$/)]);
  });

  it('stops cleanly at Ctrl-C', async ({ skip }) => {
    skip(isWindows, 'On Windows, sending SIGINT kills a process without running its handler');
    // Its output is far more than a pipe holds, so it cannot finish while nobody reads.
    const child = spawn(process.execPath, [pipeline, join(root, 'node_modules')]);
    const exited = once(child, 'exit');
    await once(child.stdout, 'readable');
    child.kill('SIGINT');
    const [stdout, stderr, [code]] = await Promise.all([
      text(child.stdout),
      text(child.stderr),
      exited,
    ]);
    const count = stdout.match(/^\w{64} {2}.+\n/gm).length;
    expect([code, stderr]).toEqual([130, `Interrupted: ${count} files hashed, 0 unreadable.\n`]);
  });
});
