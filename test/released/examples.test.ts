// A program that follows the last release's docs must keep working. So this runs the examples of
// those docs, as they were released, on this build.
import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { root } from '../../scripts/packages.js';
import { buildRelease, RELEASES } from '../../scripts/releases.js';
import { host, startServer } from '../redis/support/server.js';
import { checkExamples } from '../support/check-examples.js';
import { sha256sumOf, sortedLines } from '../support/digests.js';
import { examplesIn } from '../support/examples.js';
import { pagesIn } from '../support/manual.js';
import { succeed } from '../support/process.js';

const release = buildRelease(RELEASES.at(-1));
const scratch = join(root, 'test/.docs/released');

checkExamples(release, scratch);

it.each(['service-demo.js', 'api-demo.js'])('docs/examples/%s runs', async (file) => {
  expect(await succeed(process.execPath, [join(scratch, 'docs/examples', file)])).not.toBe('');
});

it.each(['pipeline.js', 'worker-pool.js'])('docs/examples/%s hashes files', async (file) => {
  const directory = join(release, 'packages/core/src');
  const output = await succeed(process.execPath, [join(scratch, 'docs/examples', file), directory]);
  expect(sortedLines(output)).toEqual(sha256sumOf(directory));
});

/** Runs `file` on a new server, in one process for each list of arguments, and gives the output. */
async function runOnRedis(file, argumentLists) {
  const server = await startServer();
  onTestFinished(server.stop);
  const env = { ...process.env, FORCE_COLOR: '0', REDIS_URL: `redis://${host}:${server.port}` };
  const runs = argumentLists.map((args) => succeed(process.execPath, [file, ...args], { env }));
  return (await Promise.all(runs)).join('');
}

/** The changeset's upgrade step for a loop over a Redis queue, as pairs of old and new text. */
const LOOP_TO_PROCESS = [
  ['for await (const result of results) {', 'await results.process(async (result) => {'],
  ['continue;', 'return;'],
  ["'drain');\n  }", "'drain');\n  });"],
];

it('docs/examples/redis-pipeline.js says that its loop is gone, and works once upgraded', async () => {
  const directory = join(release, 'packages/core/src');
  const released = join(scratch, 'docs/examples/redis-pipeline.js');
  await expect(runOnRedis(released, [['run', 'walk', directory]])).rejects.toThrow(
    'results is not async iterable',
  );
  const upgraded = join(scratch, 'docs/examples/redis-pipeline-upgraded.js');
  const text = readFileSync(released, 'utf8');
  writeFileSync(
    upgraded,
    LOOP_TO_PROCESS.reduce((code, [old, now]) => code.replace(old, now), text),
  );
  const output = await runOnRedis(upgraded, [
    ['run', 'hash'],
    ['run', 'walk', directory],
  ]);
  expect(sortedLines(output)).toEqual(sha256sumOf(directory));
});

const onRedis = pagesIn(release).flatMap(({ path, text }) =>
  examplesIn(text)
    .filter(({ code }) => path === 'packages/redis/README.md' || code.includes('REDIS_URL'))
    .map((example) => ({ ...example, path })),
);

it('finds the examples that need a server', () => {
  expect(onRedis.map(({ path }) => path)).toEqual(
    expect.arrayContaining(['docs/redis.md', 'packages/redis/README.md']),
  );
});

it.each(onRedis)('$path:$line runs on Redis', async ({ path, saveIn, output }) => {
  // The pipeline guide's program is a producer or a consumer, and needs one of each.
  const argumentLists = path === 'docs/guides/pipeline.md' ? [['read'], []] : [[]];
  const printed = await runOnRedis(saveIn(mkdtempSync(join(scratch, 'example-'))), argumentLists);
  if (output) expect(printed).toBe(output);
  else expect(printed).not.toBe('');
});
