import { readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { transformSync } from 'esbuild';
import { describe, expect, test } from 'vitest';
import { markedBlock } from '../support/manual.js';
import { node, root } from './run.js';

const example = 'docs/examples/deadlock.js';
const read = (file) => readFileSync(join(root, file), 'utf8');
const withoutTimes = (text) => text.replace(/[\d.]+ m?s\b/g, 'a while').trim();

describe.concurrent('docs/diagnostics.md', () => {
  test('quotes the example as it is', () => {
    expect(markedBlock('deadlock-program')).toBe(read(example));
  });

  test('shows what its command prints', async () => {
    const [setting, command, ...args] = markedBlock('deadlock-command').trim().split(' ');
    expect(command).toBe('node');
    const { code, stdout, stderr } = await node(args, {
      env: Object.fromEntries([setting.split('=')]),
    });
    expect({ code, stdout }).toEqual({ code: 0, stdout: '' });
    expect(withoutTimes(stderr.replaceAll(sep, '/'))).toBe(
      withoutTimes(markedBlock('deadlock-report')),
    );
  });

  test('turns the channels into OpenTelemetry histograms', async () => {
    const { code } = transformSync(markedBlock('metrics'), { loader: 'ts' });
    const { stdout } = await node(['--input-type=module', '-e', code], { cwd: join(root, 'test') });
    const subject = { kind: 'AsyncLock', name: 'cache', mode: 'exclusive' };
    const histogram = (name, attributes, count) => ({
      descriptor: { name, type: 'HISTOGRAM', unit: 'ms' },
      dataPoints: [{ attributes, value: { count } }],
    });
    expect(JSON.parse(stdout)).toMatchObject([
      histogram('asyncex.wait.duration', { ...subject, outcome: 'granted' }, 2),
      histogram('asyncex.hold.duration', subject, 3),
    ]);
  });

  test('shows the diagram of that report', async () => {
    const { stdout } = await node(['--import', './test/diagnostics/programs/draw.js', example]);
    expect(stdout).toBe(markedBlock('deadlock-diagram'));
  });
});
