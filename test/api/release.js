// Moves the record of the released API forward to the present build, unless that breaks it.
import { writeFileSync } from 'node:fs';
import { format, resolveConfig } from 'prettier';
import { findBreaks } from './breaks.js';
import { compile, entries } from './program.js';
import { printRecord, readRecord, recordFile } from './record.js';

const compiled = compile([recordFile, ...entries.map(({ file }) => file)]);
const built = new Map(entries.map(({ specifier, file }) => [specifier, compiled.moduleOf(file)]));
const breaks = findBreaks(compiled, readRecord(compiled, recordFile), built);

if (breaks.length > 0) {
  console.error(['The record stays, because the build breaks it:', ...breaks].join('\n  '));
  process.exitCode = 1;
} else {
  const style = { ...(await resolveConfig(recordFile)), filepath: recordFile };
  writeFileSync(recordFile, await format(printRecord(compiled, built), style));
}
