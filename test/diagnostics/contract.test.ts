import { enableDiagnostics } from '@asyncex/diagnostics';
import { afterAll, expect } from 'vitest';
import { describeContract } from '../contract/suite.js';

// With no delay, the checks run over whatever the tests leave pending.
const diagnostics = enableDiagnostics({ stallAfter: 0, onReport() {} });
describeContract();

afterAll(() => {
  expect(diagnostics.snapshot().primitives).not.toEqual([]);
  diagnostics.disable();
});
