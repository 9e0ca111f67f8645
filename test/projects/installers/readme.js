// Runs the README's install commands in `sh`, each in an empty project.
import assert from 'node:assert/strict';
import { exec } from 'node:child_process';
import { once } from 'node:events';
import {
  cpSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join, resolve } from 'node:path';
import { describe, it } from 'node:test';
import { promisify } from 'node:util';

const checkout = resolve('..');
const commands = ['install', 'install-one'].flatMap((name) =>
  readFileSync(`../manual/${name}`, 'utf8').trim().split('\n'),
);

/** The README's one command for the package manager `name` that ends with `tarball`. */
function commandFor(name, tarball) {
  const matches = commands.filter((each) => each.startsWith(`${name} `) && each.endsWith(tarball));
  assert.equal(matches.length, 1, `The README should have one ${name} command for ${tarball}`);
  return matches[0].replaceAll('/path/to/checkout', checkout);
}

/** A registry that has no packages, and lists what it was asked for. */
async function startEmptyRegistry(test) {
  const requests = [];
  const server = createServer((request, response) => {
    requests.push(request.url);
    response.writeHead(404).end('{}');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  test.after(() => server.close());
  return { url: `http://127.0.0.1:${server.address().port}`, requests };
}

/** An empty project, in which the command `name` starts `program` and `runner` runs a script. */
async function createProject(test, { name, program, runner = 'node' }) {
  // Not under this project, where a package manager would find our package.json.
  const home = mkdtempSync(join(checkout, `${name}-`));
  const [cwd, bin] = [join(home, 'app'), join(home, 'bin')];
  cpSync('common', join(cwd, 'common'), { recursive: true });
  writeFileSync(join(cwd, 'package.json'), '{ "name": "app", "private": true }');
  mkdirSync(bin);
  if (program) symlinkSync(resolve('node_modules', program), join(bin, name));
  const registry = await startEmptyRegistry(test);
  const env = {
    ...process.env,
    PATH: bin + delimiter + process.env.PATH,
    // A cache of its own, so that none serves an earlier build of the same version.
    XDG_CACHE_HOME: join(home, 'cache'),
    XDG_DATA_HOME: join(home, 'data'),
    BUN_INSTALL_CACHE_DIR: join(home, 'cache'),
    npm_config_registry: registry.url,
    pnpm_config_registry: registry.url,
    pnpm_config_update_notifier: 'false',
    YARN_NPM_REGISTRY_SERVER: registry.url,
    YARN_UNSAFE_HTTP_WHITELIST: '127.0.0.1',
    YARN_ENABLE_TELEMETRY: '0',
  };
  // Yarn 4 refuses to start if it sees these settings of Yarn 1.
  if (program?.startsWith('yarn/')) {
    Object.assign(env, { YARN_REGISTRY: registry.url, YARN_DISABLE_SELF_UPDATE_CHECK: 'true' });
  }
  const sh = (command) => promisify(exec)(command, { cwd, env });

  return {
    async install(command) {
      await sh(command);
      assert.deepEqual(registry.requests, [], 'The tarballs should be all that the install needs');
    },
    removeInstalled() {
      for (const each of ['node_modules', '.pnp.cjs']) {
        rmSync(join(cwd, each), { recursive: true, force: true });
      }
    },
    async runJob(job, specifier) {
      const main = `import * as library from '${specifier}';
        import jobs from './common/job.cjs';
        await ${job};
        console.log('done');`;
      writeFileSync(join(cwd, 'main.mjs'), main);
      assert.match((await sh(`${runner} main.mjs`)).stdout, /^done$/m);
    },
  };
}

const managers = {
  npm: { name: 'npm' },
  'pnpm 10': { name: 'pnpm', program: 'pnpm/bin/pnpm.cjs' },
  'pnpm 12': { name: 'pnpm', program: '@pnpm/exe.linux-x64/pnpm' },
  'Yarn 1': { name: 'yarn', program: 'yarn/bin/yarn.js' },
  'Yarn 4, with Plug’n’Play': {
    name: 'yarn',
    program: '@yarnpkg/cli-dist/bin/yarn.js',
    runner: 'yarn node',
  },
  Bun: { name: 'bun', program: '@oven/bun-linux-x64-baseline/bin/bun', runner: 'bun' },
};

for (const [title, manager] of Object.entries(managers)) {
  describe(title, () => {
    it('installs the all-in-one package', async (test) => {
      const project = await createProject(test, manager);
      await project.install(commandFor(manager.name, '/asyncex.tgz'));
      await project.runJob('jobs.mainJob(library)', 'asyncex');
    });

    it('installs one primitive, and later another that builds on it', async (test) => {
      const project = await createProject(test, manager);
      const command = commandFor(manager.name, '/asyncex-lock.tgz');
      await project.install(command);
      await project.runJob('jobs.contend(new library.AsyncLock())', '@asyncex/lock');

      const [program, verb, core, lock] = command.split(' ');
      const likeLock = (name) => lock.replace(/(?<=@asyncex\/)lock|lock(?=\.tgz$)/g, name);
      const monitor = [core, lock, likeLock('condition-variable'), likeLock('monitor')];
      await project.install([program, verb, ...monitor].join(' '));

      // A colleague who clones the project has only its package.json and its lockfile.
      project.removeInstalled();
      await project.install(`${manager.name} install`);
      await project.runJob('new library.AsyncMonitor().withLock(() => {})', '@asyncex/monitor');
    });
  });
}
