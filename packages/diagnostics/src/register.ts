// For `node --import` and `node --require`: loading this module enables diagnostics.

import { badArgument, checkChoice } from '@asyncex/core/internal';
import { enableDiagnostics } from './diagnostics.js';
import { checkSignal } from './process-events.js';

const setting = (name: string): string | undefined => process.env[name]?.trim() || undefined;

const stallAfter = setting('ASYNCEX_STALL_AFTER');
if (stallAfter !== undefined && !(Number(stallAfter) >= 0)) {
  throw badArgument('ASYNCEX_STALL_AFTER', stallAfter, '0 or more ms', RangeError);
}
const stacks = setting('ASYNCEX_STACKS') ?? '1';
checkChoice('ASYNCEX_STACKS', stacks, ['0', '1']);
const dumpOn = setting('ASYNCEX_DUMP_ON');
if (dumpOn !== undefined) checkSignal('ASYNCEX_DUMP_ON', dumpOn);

enableDiagnostics({
  stallAfter: stallAfter === undefined ? undefined : Number(stallAfter),
  stacks: stacks === '1',
  dumpOn,
});
