// What diagnostics must see of `using`, on any runtime and however it was compiled.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import ts from 'typescript';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { isWindows } from '../support/platform.js';
import { run, succeed, temporaryDirectory } from '../support/process.js';
import { placeOf, programs, root } from './run.js';

const tsc = (target) => (source, fileName) =>
  ts.transpileModule(source, {
    fileName,
    compilerOptions: { target, module: ts.ModuleKind.ESNext, inlineSourceMap: true },
  }).outputText;
const esbuild = (options) => (source, sourcefile) =>
  transformSync(source, { sourcefile, sourcemap: 'inline', ...options }).code;

const compilers = {
  native: (source) => source,
  tsc: tsc(ts.ScriptTarget.ES2022),
  'tsc for ES2016': tsc(ts.ScriptTarget.ES2016),
  esbuild: esbuild({ target: 'es2022' }),
  'esbuild for ES2016': esbuild({ target: 'es2016' }),
  minified: esbuild({ target: 'es2022', minify: true }),
};

const cwd = temporaryDirectory(afterAll);
writeFileSync(join(cwd, 'package.json'), '{ "dependencies": { "asyncex": "*" } }');
mkdirSync(join(cwd, 'node_modules'));
symlinkSync(root, join(cwd, 'node_modules/asyncex'), 'junction');

function compile(file, how) {
  const output = join(cwd, `${how} ${file.replace(/js$/, 'mjs')}`);
  writeFileSync(output, compilers[how](readFileSync(join(programs, file), 'utf8'), file));
  return output;
}

/**
 * Each way to write `using`, on the runtime that the command starts. Under the compilers in `unseen`
 * a cycle must be a stall. Minified, their helper looks like a function that was handed the guard.
 */
export function testShapes([runtime, ...flags]: string[], hasUsing: boolean, unseen = /minified/) {
  const ways = Object.keys(compilers).filter((how) => hasUsing || how !== 'native');
  test.each(ways)('%s: cycles are deadlocks, and nothing else is', async (how) => {
    const env = { ...process.env, DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
    const args = [...flags, compile('using.js', how)];
    const { deadlocks, healthy } = JSON.parse(
      await succeed(runtime, args, { cwd, env, timeout: 30_000 }),
    );
    const all = (cases, kind) => Object.fromEntries(Object.keys(cases).map((name) => [name, kind]));
    expect(Object.keys({ ...deadlocks, ...healthy }).length).toBeGreaterThan(15);
    expect(healthy).toEqual(all(healthy, 'stall'));
    expect(deadlocks).toEqual(all(deadlocks, unseen.test(how) ? 'stall' : 'deadlock'));
  });
}

/** Whole programs under the `--import` flag of the given Node. */
export function testPrograms(node: string, hasUsing: boolean) {
  const argsFor = (file) => [
    ...['--import', 'asyncex/diagnostics/register'],
    ...(hasUsing ? [compile(file, 'native')] : ['--enable-source-maps', compile(file, 'tsc')]),
  ];
  const optionsWith = (env) => ({
    cwd,
    env: { ...process.env, ASYNCEX_STALL_AFTER: '20', ...env },
  });

  async function deadlockedServer(env) {
    const server = spawn(node, argsFor('server.js'), optionsWith(env));
    onTestFinished(() => void server.kill());
    let stderr = '';
    server.stderr.on('data', (chunk) => (stderr += chunk));
    const [port] = await once(server.stdout, 'data');
    const request = (path) => get({ host: '127.0.0.1', port: Number(port), path });
    for (const path of ['/a/b', '/b/a']) request(path).on('error', () => {});
    return {
      server,
      request,
      /** All of stderr, once it has a whole report that matches. */
      async printed(pattern) {
        while (!pattern.test(stderr) || !stderr.endsWith('\n\n')) await once(server.stderr, 'data');
        return stderr;
      },
    };
  }

  test('a healthy program gets no report', async () => {
    const result = await run(
      node,
      ['--expose-gc', ...argsFor('healthy-using.js')],
      optionsWith({}),
    );
    expect(result).toEqual({ code: 0, stdout: 'done\n', stderr: '' });
  });

  test('a server in a deadlock prints the cycle, with its lines', async () => {
    const { printed } = await deadlockedServer({});
    const stderr = (await printed(/^asyncex deadlock/)).replaceAll('.mjs', '.js');
    for (const [held, wanted] of ['ab', 'ba']) {
      const holding = `Holding AsyncLock "${held}".*\n.*${placeOf('server.js', 'holds')}`;
      const waiting = `and waiting .* "${wanted}"\n.*${placeOf('server.js', 'waits')}`;
      expect(stderr).toMatch(new RegExp(`${holding}.*\n +${waiting}`));
    }
  });

  test('without stacks it prints the stall, dumps on the signal and goes on', async ({ skip }) => {
    skip(isWindows, 'Windows has no SIGUSR2');
    const env = { ASYNCEX_STACKS: '0', ASYNCEX_DUMP_ON: 'SIGUSR2' };
    const { server, request, printed } = await deadlockedServer(env);
    await printed(/^asyncex stall[^]*^asyncex stall/m);
    server.kill('SIGUSR2');
    const [stalls, dump] = (await printed(/asyncex dump/)).split('asyncex dump');
    for (const name of 'ab') {
      expect(stalls).toContain(`Holding AsyncLock "${name}"`);
      expect(dump).toMatch(new RegExp(`Holding AsyncLock "${name}".*\n +Waiting .* "${name}"`));
    }
    expect(stalls + dump).not.toMatch(/server\.m?js|deadlock/);
    const [response] = await once(request('/'), 'response');
    expect(response.statusCode).toBe(200);
  });
}
