// Releases a fresh clone of the last commit. The tests are the steps of one story, in order.
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { packages, root } from '../../scripts/packages.js';
import { run, succeed, temporaryDirectory } from '../support/process.js';
import { startRegistry } from './registry.js';

const scratch = temporaryDirectory(afterAll);
const clone = join(scratch, 'clone');
const reserved = '@asyncex/monitor';
const home = 'https://gitlab.example.com/team/asyncex';
let registry, owner, guest, version, commit;

const git = async (...args) => (await succeed('git', args, { cwd: clone, env: owner })).trim();
const release = (env) =>
  run('npm', ['run', '-s', 'release'], { cwd: clone, env, timeout: 580_000 });
/** The last step of a release, for when the clone has been built. */
const publish = (env) => run(process.execPath, ['scripts/release/publish.js'], { cwd: clone, env });
const refusal = (text) => ({ code: 1, stderr: expect.stringContaining(text) });
const linksIn = (readme) => [...readme.matchAll(/\]\(([^)\s]+)\)/g)].map(([, link]) => link);

async function publishedIn({ manifestOf }) {
  return (await Promise.all(packages.map(({ name }) => manifestOf(name)))).filter(Boolean);
}

/** The registry has no uplink, so the clone gets pnpm and its store from this checkout's setup. */
async function lendPnpm() {
  const spec = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
    .scripts.pnpm.split(' ')
    .at(-1);
  const npx = async (...args) => (await succeed('npx', ['--yes', ...args], { cwd: root })).trim();
  // npx looks for its argument in each node_modules/.bin above it before it asks a registry.
  const bin = join(scratch, 'node_modules/.bin');
  mkdirSync(bin, { recursive: true });
  symlinkSync(await npx(`--package=${spec}`, '--call=command -v pnpm'), join(bin, spec));
  return { npm_config_store_dir: await npx(spec, 'store', 'path') };
}

beforeAll(async () => {
  registry = await startRegistry(join(scratch, 'registry'), reserved);
  const pnpm = await lendPnpm();
  owner = { ...(await registry.environmentOf('owner')), ...pnpm };
  guest = { ...(await registry.environmentOf('guest')), ...pnpm };
  await succeed('git', ['clone', '--quiet', root, clone]);
  await git('remote', 'set-url', 'origin', 'https://me:s3cret@gitlab.example.com/team/asyncex.git');
  writeFileSync(join(clone, '.changeset/test.md'), "---\n'asyncex': patch\n---\n\nA change.\n");
});

afterAll(() => registry?.close());

it('refuses a dirty tree', async () => {
  expect(await release(owner)).toMatchObject(refusal('uncommitted changes'));
});

it('refuses pending changesets', async () => {
  await git('add', '--all');
  await git('commit', '--message=Add a changeset');
  expect(await release(owner)).toMatchObject(refusal('pending changesets'));
  expect(await publishedIn(registry)).toEqual([]);
});

it('leaves only installable packages, and no tag, when it fails half way', async () => {
  await succeed(join(root, 'node_modules/.bin/changeset'), ['version'], { cwd: clone, env: owner });
  await git('add', '--all');
  await git('commit', '--message=Set the version');
  ({ version } = JSON.parse(readFileSync(join(clone, 'package.json'), 'utf8')));
  commit = await git('rev-parse', 'HEAD');

  expect(await release(guest)).toMatchObject(refusal(`Could not publish ${reserved}`));
  const published = await publishedIn(registry);
  const names = published.map(({ name }) => name);
  expect(names).toContain('@asyncex/lock');
  expect(names).not.toContain('asyncex');
  for (const { dependencies = {} } of published) {
    expect(names).toEqual(expect.arrayContaining(Object.keys(dependencies)));
  }
  expect(await git('tag', '--points-at=HEAD')).toBe('');
});

it('refuses to finish from another commit', async () => {
  await git('commit', '--allow-empty', '--message=Move on');
  onTestFinished(async () => void (await git('reset', '--hard', commit)));
  expect(await publish(owner)).toMatchObject(refusal('was published from another commit'));
});

it('finishes when it is run again, tags, and leaves the tree as it was', async () => {
  expect(await release(owner)).toMatchObject({ code: 0 });
  const published = await publishedIn(registry);
  expect(published.map((each) => each.version)).toEqual(packages.map(() => version));
  const ranges = published.flatMap(({ dependencies = {} }) => Object.values(dependencies));
  expect(new Set(ranges)).toEqual(new Set([version]));
  expect(await git('tag', '--points-at=HEAD')).toBe(`v${version}`);
  expect(await git('status', '--porcelain')).toBe('');
});

it('lets a user install and run `@asyncex/lock`', async () => {
  const cwd = temporaryDirectory();
  writeFileSync(join(cwd, 'package.json'), '{}');
  await succeed('npm', ['install', '@asyncex/lock'], { cwd, env: guest });
  const program = `import { AsyncLock } from '@asyncex/lock';
    const lock = new AsyncLock();
    console.log(await lock.withLock(() => lock.isLocked), lock.isLocked);`;
  writeFileSync(join(cwd, 'main.mjs'), program);
  expect(await succeed(process.execPath, ['main.mjs'], { cwd, env: guest })).toBe('true false\n');
  expect(readFileSync(join(cwd, 'node_modules/@asyncex/lock/README.md'), 'utf8')).toContain(
    `](${home}/-/blob/${commit}/docs/waiting.md)`,
  );
});

it.each(packages)('gives $name the address of the remote', async ({ name, directory }) => {
  const manifest = await registry.manifestOf(name);
  expect(manifest.repository).toEqual({
    type: 'git',
    url: `git+${home}.git`,
    directory: relative(root, directory) || undefined,
  });
  expect(JSON.stringify(manifest)).not.toContain('s3cret');
  expect(manifest.readme).not.toMatch(/<!-- \/?(un)?published|not on the (npm )?registry/);

  const links = linksIn(manifest.readme);
  expect(links.filter((link) => !/^(https:|#)/.test(link))).toEqual([]);
  const own = links.filter((link) => link.startsWith(home));
  expect(own).not.toEqual([]);
  for (const link of own) {
    const path = new URL(link).pathname.split(`/${commit}/`)[1];
    expect(existsSync(join(clone, path)), link).toBe(true);
  }
});

it('opens what a README keeps for its release', async () => {
  expect((await registry.manifestOf('asyncex')).readme).toContain('\nnpm install asyncex\n');
});

it('says so and goes on without a remote', async () => {
  const second = await startRegistry(join(scratch, 'second'), reserved);
  onTestFinished(second.close);
  await git('remote', 'remove', 'origin');
  expect(await publish(await second.environmentOf('owner'))).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('There is no git remote'),
  });
  const published = await publishedIn(second);
  expect(published).toHaveLength(packages.length);
  for (const { repository, readme } of published) {
    expect(repository).toBeUndefined();
    expect(linksIn(readme).filter((link) => !/^(https:|#)/.test(link))).toEqual([]);
    expect(readme).not.toContain('example.com/team');
  }
  expect([...registry.strays, ...second.strays]).toEqual([]);
});

it('refuses a version that is tagged on another commit', async () => {
  await git('commit', '--allow-empty', '--message=Move on');
  expect(await release(owner)).toMatchObject(refusal(`v${version} is another commit`));
});
