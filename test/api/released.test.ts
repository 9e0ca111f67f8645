import { expect, it } from 'vitest';
import { findBreaks } from './breaks.js';
import { compile, entries } from './program.js';
import { readRecord, recordFile } from './record.js';

it('keeps everything that was released', () => {
  const compiled = compile([recordFile, ...entries.map(({ file }) => file)]);
  const built = new Map(entries.map(({ specifier, file }) => [specifier, compiled.moduleOf(file)]));
  const released = readRecord(compiled, recordFile);
  expect([...released.keys()]).toContain('asyncex');
  expect(findBreaks(compiled, released, built)).toEqual([]);
});
