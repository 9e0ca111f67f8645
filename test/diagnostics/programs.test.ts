import { describe, expect, test } from 'vitest';
import { isWindows } from '../support/platform.js';
import { node, placeOf, programs as cwd } from './run.js';

const register = ['--import', '@asyncex/diagnostics/register'];
const run = (args, stallAfter = '20') =>
  node(['--expose-gc', ...args], { cwd, env: { ASYNCEX_STALL_AFTER: stallAfter } });

describe.concurrent('a real program', () => {
  test('in a deadlock gets one report, even if the locks are collected', async () => {
    const { code, kinds, stderr } = await run([...register, 'deadlock.js'], '300');
    expect({ code, kinds }).toEqual({ code: 0, kinds: ['deadlock'] });
    expect(stderr).toContain('AsyncLock "named"');
    expect(stderr).toContain(`AsyncLock (made at ${placeOf('deadlock.js', 'made')}`);
    expect(stderr).toContain(placeOf('deadlock.js', 'first'));
    expect(stderr).toContain(placeOf('deadlock.js', 'second'));
  });

  test('in a stall gets one report, and goes on', async () => {
    const { code, kinds, stdout, stderr } = await run([...register, 'stall.js']);
    expect({ code, kinds, stdout }).toEqual({ code: 0, kinds: ['stall'], stdout: '20\n' });
    const [waiting, holding] = stderr.split('Holding AsyncLock "slow"');
    expect(waiting).toContain(placeOf('stall.js', 'waiter'));
    expect(holding).toContain(placeOf('stall.js', 'holder'));
  });

  test('that leaks guards gets one report for the line, and they stay held', async () => {
    const { code, kinds, stdout, stderr } = await run([...register, 'leak.js']);
    expect({ code, kinds, stdout }).toEqual({ code: 0, kinds: ['leaked-guard'], stdout: '20\n' });
    expect(stderr).toMatch(/id "file \d+" of AsyncKeyedLock "files"/);
    expect(stderr).toContain(placeOf('leak.js', 'leak'));
  });

  test('that ends with waits pending is told of all, those on a collected primitive too', async () => {
    const [on, off] = await Promise.all([run([...register, 'exit.js']), run(['exit.js'])]);
    expect(on).toMatchObject({ code: off.code, kinds: ['exit-with-waiters'] });
    expect(on.stdout).toBe('collected\n');
    expect(on.stderr).toContain('with 5 waits pending');
    expect(on.stderr).toContain(placeOf('exit.js', 'abandoned'));
    expect(on.stderr).toMatch(new RegExp(`"jobs"\n.*${placeOf('exit.js', 'last')}`));
    expect(on.stderr).toContain(`"first job", made\n    at ${placeOf('exit.js', 'last')}`);
  });

  test('that ends in a deadlock is not kept alive, and is shown the cycle', async () => {
    const { code, kinds, stderr } = await run([...register, 'exit-in-deadlock.js'], '3600000');
    expect({ code, kinds }).toEqual({ code: 0, kinds: ['exit-with-waiters'] });
    expect(stderr).toMatch(/A deadlock:\s+Holding AsyncLock "cache"/);
    expect(stderr).toContain(placeOf('exit-in-deadlock.js', 'again'));
  });

  test('that waits for another thread is told which, and a worker gets its own reports', async () => {
    const { code, kinds, stdout, stderr } = await run([...register, 'threads.js']);
    expect({ code, kinds: kinds.sort() }).toEqual({
      code: 0,
      kinds: ['exit-with-waiters', 'stall'],
    });
    expect(stderr).toContain(`Thread ${Number(stdout)} holds SharedLock "table".`);
    expect(stderr).toContain(placeOf('threads.js', 'waiter'));
    expect(stderr).toContain(`exit-with-waiters in thread ${Number(stdout)}:`);
    expect(stderr).toContain(placeOf('threads.js', 'forgotten'));
  });

  test.each(['healthy.js', 'late-finish.js set', 'late-finish.js exit'])(
    'that is healthy gets no report: %s',
    async (command) => {
      const result = await run([...register, ...command.split(' ')]);
      expect(result).toMatchObject({ code: 0, stdout: 'done\n', stderr: '' });
    },
  );

  test.each(['throws', 'rejects'])('whose `onReport` %s goes on unharmed', async (how) => {
    const { code, kinds, stdout, stderr } = await run(['failing-handler.js', how]);
    expect({ code, kinds }).toEqual({ code: 0, kinds: ['stall'] });
    expect(stdout).toBe('[ 1, 2 ] false\n');
    expect(stderr).toContain('the handler broke');
  });

  test('that enables both copies gets a report once on stderr, and once in its handler', async () => {
    const { code, kinds, stdout, stderr } = await run(['both-copies.js']);
    expect({ code, kinds, stdout }).toEqual({ code: 0, kinds: ['deadlock'], stdout: 'deadlock\n' });
    expect(stderr).toMatch(/"imported".*"required"|"required".*"imported"/);
  });

  test.each([
    ['ASYNCEX_STALL_AFTER', '5s', 'must be 0 or more ms; got "5s"'],
    ['ASYNCEX_STACKS', 'off', 'must be one of "0", "1"; got "off"'],
    ['ASYNCEX_DUMP_ON', 'USR2', 'must be a signal that can be caught'],
  ])('with %s=%s does not start', async (name, value, message) => {
    const env = { [name]: value };
    const { code, stdout, stderr } = await node([...register, 'stall.js'], { cwd, env });
    expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
    expect(stderr).toContain(`${name} ${message}`);
  });

  test('that dumps on a signal gets one dump each time, with lines, and still ends', async ({
    skip,
  }) => {
    skip(isWindows, 'Windows has no SIGUSR2');
    const { code, kinds, stderr } = await run(['dump.js']);
    expect({ code, kinds }).toEqual({ code: 0, kinds: ['dump', 'dump'] });
    expect(stderr).toMatch(new RegExp(`Holding .*"cache".*\n.*${placeOf('dump.js', 'holder')}`));
    expect(stderr).toMatch(new RegExp(`Waiting .*"cache"\n.*${placeOf('dump.js', 'waiter')}`));
    expect(stderr).toContain('asyncex dump: 0 primitives');
  });

  test('that never yields to the event loop keeps no lock that it has done with', async () => {
    const args = ['--expose-gc', ...register, 'never-yields.js'];
    const { stdout, stderr } = await node(args, { cwd, env: { ASYNCEX_STACKS: '0' } });
    expect(stderr).toBe('');
    expect(parseFloat(stdout)).toBeLessThan(50);
  });

  test('with frozen intrinsics is told why it cannot have diagnostics', async () => {
    const { code, stderr } = await run(['--frozen-intrinsics', ...register, 'exit-in-deadlock.js']);
    expect(code).toBe(1);
    expect(stderr).toContain('InvalidStateError: Diagnostics cannot be enabled');
  });
});
