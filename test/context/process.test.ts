// Whole programs: each must print what is expected and then exit by itself.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { buildSync } from 'esbuild';
import { expect, test } from 'vitest';
import { temporaryDirectory } from '../support/process.js';
import { fixture } from './built.js';

const url = (name) => JSON.stringify(fixture(name).href);
const node = (args, cwd = '.') =>
  promisify(execFile)(process.execPath, args, {
    cwd: fileURLToPath(new URL(cwd, import.meta.url)),
    timeout: 50_000,
  });

const LOADERS = {
  require: (name) => ['-e', `const { AsyncContextThread } = require('${name}');`],
  import: (name) => ['--input-type=module', '-e', `import { AsyncContextThread } from '${name}';`],
};

function program(body, { loader = 'import', name = '@asyncex/context', jobs = 'jobs.js' } = {}) {
  const args = LOADERS[loader](name);
  return args.with(
    -1,
    `${args.at(-1)} const thread = new AsyncContextThread(${url(jobs)}); ${body}`,
  );
}

test.each([
  ['require', '@asyncex/context', '.'],
  ['import', '@asyncex/context', '.'],
  ['require', 'asyncex/context', '../..'],
  ['import', 'asyncex/context', '../..'],
])('%s of %s works, and every copy agrees on the context', async (loader, name, cwd) => {
  const body =
    "console.log(thread.runSync('seesContext')); thread.run('seesContext').then(console.log)";
  const { stdout } = await node(program(body, { loader, name, jobs: 'jobs.cjs' }), cwd);
  expect(stdout).toBe('true\ntrue\n');
});

test.each(['--require', '--import'])('the thread inherits %s, beside V8 flags', async (flag) => {
  const flags = ['--expose-gc', '--max-old-space-size=256', flag, './fixtures/preload.cjs'];
  const body = "console.log(thread.runSync('preloaded'))";
  expect((await node([...flags, ...program(body, { jobs: 'jobs.cjs' })])).stdout).toBe(
    'preloaded\n',
  );
});

test('an idle thread lets the process exit, and what a job printed is not lost', async () => {
  const body = "thread.runSync('print', ['job']); console.log('caller')";
  expect(await node(program(body))).toEqual({ stdout: 'job\ncaller\n', stderr: 'JOB\n' });
});

test('a thread that was never called, or was given up on, lets the process exit', async () => {
  const body = `new AsyncContextThread(${url('jobs.js')});
    await thread.run('blockUntilOpen', [new Int32Array(new SharedArrayBuffer(4))], { timeout: 1 }).catch(() => {});
    await thread.join({ timeout: 1 }).catch(({ name }) => console.log(name));`;
  expect((await node(program(body))).stdout).toBe('TimeoutError\n');
});

test('a port that was transferred to a call which never starts lets the process exit', async () => {
  const body = `const { port1, port2 } = new MessageChannel();
    port1.on('message', () => {}).on('close', () => console.log('closed'));
    const options = { transfer: [port2], timeout: 1 };
    const stuck = new AbortController();
    const hasStarted = new Int32Array(new SharedArrayBuffer(4));
    thread.run('spinForEver', [hasStarted], { signal: stuck.signal }).catch(() => {});
    Atomics.wait(hasStarted, 0, 0);
    stuck.abort();
    await thread.run('echo', [port2], options).catch(({ name }) => console.log(name));`;
  expect((await node(program(body))).stdout).toBe('TimeoutError\nclosed\n');
});

test('a thread that prints for ever lets the process exit', async () => {
  const body = "await thread.run('printForEver'); console.error('done')";
  expect((await node(program(body))).stderr).toBe('done\n');
});

test('the process stays for what a job printed before it was given up', async () => {
  const body = `const write = process.stdout.write.bind(process.stdout);
    const [controller, hasPrinted] = [new AbortController(), new Int32Array(new SharedArrayBuffer(4))];
    process.stdout.write = (piece) => [Atomics.wait(hasPrinted, 0, 1, 5), write(piece)];
    const { signal } = controller;
    thread.run('flood', ['x', 20], { signal }).catch(() => {});
    thread.run('spinForEver', [hasPrinted], { signal }).catch(() => {});
    Atomics.wait(hasPrinted, 0, 0);
    controller.abort();`;
  expect((await node(program(body))).stdout).toBe('x'.repeat(20));
});

test('runSync times out under fake timers that were installed before the import', async () => {
  const flags = ['--import', 'data:text/javascript,globalThis.performance = { now: () => 0 }'];
  const body =
    "try { thread.runSync('never', [], { timeout: 20 }) } catch ({ name }) { console.log(name) }";
  expect((await node([...flags, ...program(body)])).stdout).toBe('TimeoutError\n');
});

test.each(['cjs', 'esm'] as const)(
  'a bundle in %s is told to mark it as external',
  async (format) => {
    const contents =
      "import { AsyncContextThread } from '@asyncex/context'; new AsyncContextThread('/jobs.js')";
    const outfile = join(temporaryDirectory(), `bundle.${format === 'cjs' ? 'cjs' : 'mjs'}`);
    const stdin = { contents, resolveDir: import.meta.dirname };
    buildSync({ stdin, outfile, format, bundle: true, platform: 'node', logLevel: 'silent' });
    await expect(node([outfile])).rejects.toThrow(
      /InvalidStateError: .* mark its package as external/,
    );
  },
);

test('dispose returns at once, and the process stays for the thread’s timers', async () => {
  const body =
    "thread.run('printLater', ['timer']); thread[Symbol.dispose](); console.log('disposed')";
  expect((await node(program(body))).stdout).toBe('disposed\ntimer\n');
});

test('a thread answers under --frozen-intrinsics', async () => {
  const body = `console.log(thread.runSync('seesContext'), await thread.run('seesContext'));
    await thread.run('missing').catch(({ name }) => console.log(name));`;
  const { stdout } = await node(['--frozen-intrinsics', ...program(body, { jobs: 'jobs.cjs' })]);
  expect(stdout).toBe('true true\nTypeError\n');
});
