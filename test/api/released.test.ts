import { expect, it } from 'vitest';
import { findBreaks } from './breaks.js';
import { compile, entries } from './program.js';
import { readRecord, recordFile } from './record.js';

// A program that is given a new kind of report still runs. Only a check that it names every kind fails.
const kinds = '"deadlock" | "stall" | "leaked-guard" | "exit-with-waiters"';
const newKindOfReport = `Report.kind: gave ${kinds}, now gives ${kinds} | "misuse"`;

it('keeps everything that was released', () => {
  const compiled = compile([recordFile, ...entries.map(({ file }) => file)]);
  const built = new Map(entries.map(({ specifier, file }) => [specifier, compiled.moduleOf(file)]));
  const released = readRecord(compiled, recordFile);
  expect([...released.keys()]).toContain('asyncex');
  const breaks = findBreaks(compiled, released, built);
  expect(breaks.filter((line) => line !== newKindOfReport)).toEqual([]);
});
