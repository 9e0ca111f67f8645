import { enableDiagnostics } from '@asyncex/diagnostics';
import { afterAll, expect } from 'vitest';
import { describeContract } from '../contract/suite.js';

// With no delay, the checks run over whatever the tests leave pending.
const misuses = new Set();
const diagnostics = enableDiagnostics({
  stallAfter: 0,
  onReport: ({ kind, message }) => kind === 'misuse' && misuses.add(message.split('\n')[0]),
});
describeContract();

afterAll(() => {
  expect(diagnostics.snapshot().primitives).not.toEqual([]);
  // One rule passes that option on purpose.
  expect([...misuses]).toEqual(['asyncex misuse: nothing reads the option "colour"']);
  diagnostics.disable();
});
