// For `node --import` and `node --require`: loading this module enables diagnostics.

import { badArgument } from '@asyncex/core/internal';
import { enableDiagnostics } from './diagnostics.js';

const setting = process.env.ASYNCEX_STALL_AFTER?.trim();
const stallAfter = setting ? Number(setting) : undefined;
if (stallAfter !== undefined && !(stallAfter >= 0)) {
  throw badArgument('ASYNCEX_STALL_AFTER', setting, '0 or more ms', RangeError);
}
enableDiagnostics({ stallAfter });
