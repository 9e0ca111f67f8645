import { createRequire } from 'node:module';
import * as imported from '@asyncex/diagnostics';
import { AsyncLock } from '@asyncex/lock';
import { untilReported } from './support.js';

const require = createRequire(import.meta.url);
const required = require('@asyncex/diagnostics');

const first = imported.enableDiagnostics({ stallAfter: 1 });
required.enableDiagnostics({ stallAfter: 10 });
imported.enableDiagnostics({ stallAfter: 20 });
required.enableDiagnostics({ stallAfter: 10, onReport: ({ kind }) => console.log(kind) });

const a = new AsyncLock({ name: 'imported' });
const b = new (require('@asyncex/lock').AsyncLock)({ name: 'required' });
a.withLock(() => b.lock());
b.withLock(() => a.lock());
first.disable();
await untilReported();
