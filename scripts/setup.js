// Installs what a command needs, then builds: `setup.js [--no-build] [workspace directory...]`.
// Heavy tools, such as Bun or Stryker, live in workspaces that are installed only when named.
import { parseArgs } from 'node:util';
import { npm } from './release/npm.js';

const ALWAYS = ['asyncex', './packages/*', './scripts/release', './test'];

const { values, positionals: extras } = parseArgs({
  options: { 'no-build': { type: 'boolean' } },
  allowPositionals: true,
});

function run(script, ...args) {
  const { status } = npm(['run', '--silent', script, '--', ...args], { stdio: 'inherit' });
  if (status !== 0) process.exit(status ?? 1);
}

const filters = [...ALWAYS, ...extras.map((each) => `./${each}`)].map((each) => `--filter=${each}`);
run('pnpm', 'install', '--frozen-lockfile', '--ignore-scripts', ...filters);
if (!values['no-build']) run('build');
