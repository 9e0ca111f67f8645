import { expect, test } from 'vitest';
import { toMermaid } from '../index.js';

const at = (line) => [{ file: '/srv/app.js', line, column: 1 }];
const primitive = (fields) => ({ id: 1, kind: 'AsyncLock', stack: [], waiters: [], ...fields });
const holder = { id: 2, mode: 'exclusive', stack: at(5), heldFor: 0, isLeaked: false };

test('it draws holders, and alike waits as one', () => {
  const waiter = { mode: 'permits', count: 1, stack: at(9), waitedFor: 0, inside: [] };
  const pool = primitive({
    kind: 'AsyncSemaphore',
    stack: at(1),
    holders: [{ ...holder, mode: 'permits', count: 2, isLeaked: true }],
    waiters: [waiter, waiter, { ...waiter, stack: [], inside: [2] }],
  });
  expect(toMermaid({ primitives: [pool] }).split('\n  ')).toEqual([
    'flowchart LR',
    'n1["AsyncSemaphore<br>made at app.js line 1"]',
    'n2(["app.js line 5<br>leaked"])',
    'n3(["app.js line 9"])',
    'n1 -->|"held (2 permits) by"| n2',
    'n3 -.->|"2 wait (1 permit)"| n1',
    'n2 -.->|"waits (1 permit) at an unknown place"| n1',
  ]);
});

test('each id of a keyed lock is a node', () => {
  const holders = ['1', '2'].map((key) => ({ ...holder, key }));
  expect(toMermaid({ primitives: [primitive({ holders })] }).match(/id \d/g)).toHaveLength(2);
});

test.each([
  '"] --> evil["',
  'a\nclick n1 call alert()',
  '<img src=x onerror=alert(1)>',
  '%%{init: {}}%%',
  '`**bold**`',
  '$$x$$ fa:fa-user a\\nb',
  '#quot; &amp;',
  'direction TB',
  'コピー 🔒',
])('the name %j stays text', (name) => {
  const lines = toMermaid({ primitives: [primitive({ name, holders: [holder] })] }).split('\n');
  expect(lines).toHaveLength(4);
  const [, label] = /^ {2}n1\["AsyncLock<br>((?:[\p{L}\d .,-]|#\d+;)*)"\]$/u.exec(lines[1]);
  expect(label).not.toContain('direction ');
  const decoded = label.replace(/#(\d+);/g, (_, code) => String.fromCodePoint(code));
  expect(decoded).not.toMatch(/\$\$|fa:fa-|\\n/);
  expect(decoded.replaceAll('\u2060', '')).toBe(name);
});

test('it takes nothing but a snapshot', () => {
  expect(toMermaid({ primitives: [] })).toBe('flowchart LR');
  expect(() => toMermaid(undefined)).toThrow(/snapshot must be a snapshot; got undefined/);
});
