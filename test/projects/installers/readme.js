// Runs the README's install commands in `sh`, each in an empty project.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { test } from 'node:test';

const checkout = resolve('..');
const commands = readFileSync('../README.md', 'utf8').match(/^\w+ (install|add) .*\.tgz$/gm);

/** An empty project with `program` as its `name`, and a function that runs a command in it. */
function createProject(name, program) {
  // Not under this project, where a package manager would find our package.json.
  const home = mkdtempSync(join(checkout, `${name}-`));
  const [cwd, bin] = [join(home, 'app'), join(home, 'bin')];
  cpSync('common', join(cwd, 'common'), { recursive: true });
  writeFileSync(join(cwd, 'package.json'), '{ "name": "app", "private": true }');
  mkdirSync(bin);
  if (program) symlinkSync(resolve('node_modules', program), join(bin, name));
  const env = {
    ...process.env,
    PATH: bin + delimiter + process.env.PATH,
    // A cache of its own, so that none serves an earlier build of the same version.
    XDG_CACHE_HOME: join(home, 'cache'),
    XDG_DATA_HOME: join(home, 'data'),
    BUN_INSTALL_CACHE_DIR: join(home, 'cache'),
    YARN_ENABLE_TELEMETRY: '0',
  };
  if (program?.startsWith('yarn/')) env.YARN_DISABLE_SELF_UPDATE_CHECK = 'true';
  const sh = (command) => execFileSync('sh', ['-c', command], { cwd, env, encoding: 'utf8' });
  return { cwd, sh };
}

function install(project, pattern) {
  const matches = commands.filter((command) => pattern.test(command));
  assert.equal(matches.length, 1, `The README should have one command like ${pattern}`);
  project.sh(matches[0].replaceAll('/path/to/checkout', checkout));
}

function runJob({ cwd, sh }, runner, job, specifier) {
  const program = `import * as library from '${specifier}';
    import jobs from './common/job.cjs';
    await ${job};
    console.log('done');`;
  writeFileSync(join(cwd, 'main.mjs'), program);
  assert.match(sh(`${runner} main.mjs`), /^done$/m);
}

for (const [title, name, program, runner] of [
  ['npm', 'npm', undefined, 'node'],
  ['pnpm', 'pnpm', 'pnpm/bin/pnpm.cjs', 'node'],
  ['Yarn 1', 'yarn', 'yarn/bin/yarn.js', 'node'],
  ['Yarn 4, with Plug’n’Play', 'yarn', '@yarnpkg/cli-dist/bin/yarn.js', 'yarn node'],
  ['Bun', 'bun', '@oven/bun-linux-x64-baseline/bin/bun', 'bun'],
]) {
  test(title, () => {
    const project = createProject(name, program);
    install(project, new RegExp(`^${name} .*/asyncex\\.tgz$`));
    runJob(project, runner, 'jobs.mainJob(library)', 'asyncex');
  });
}

test('npm, one primitive', () => {
  const project = createProject('npm');
  install(project, /^npm .*asyncex-lock/);
  runJob(project, 'node', 'jobs.contend(new library.AsyncLock())', '@asyncex/lock');
});
