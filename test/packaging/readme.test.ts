import { expect, it } from 'vitest';
import { asPublished, relink } from '../../scripts/release/readme.js';

const remote = { page: 'https://example.com/blob', raw: 'https://example.com/raw' };
const place = { directory: 'packages/lock', ref: 'HEAD' };
const [page, raw] = [`${remote.page}/HEAD`, `${remote.raw}/HEAD`];

it.each([
  ['[`a` b](../../docs/a.md#c)', `[\`a\` b](${page}/docs/a.md#c)`, '`a` b'],
  ['![A](a.svg "T")', `![A](${raw}/packages/lock/a.svg "T")`, 'A'],
  ['[![A](/a.svg)](/a.md)', `[![A](${raw}/a.svg)](${page}/a.md)`, 'A'],
  ['| [a](</b c.md>) | d |', `| [a](${page}/b%20c.md) | d |`, '| a | d |'],
  ['[a][b]\n\n[b]: /c.md', `[a](${page}/c.md)\n\n`, 'a\n\n'],
])('rewrites %j', (text, linked, plain) => {
  expect(relink(text, { ...place, remote })).toBe(linked);
  expect(relink(text, { ...place, remote: undefined })).toBe(plain);
});

it.each(['[a](https://example.com/a)', '[a](#b)', '`a[0](b)`', '```js\na[0](b);\n```\n'])(
  'leaves %j alone',
  (text) => expect(relink(text, { ...place, remote })).toBe(text),
);

it('refuses a relative link in HTML', () => {
  expect(() => relink('<img src="a.svg">', { ...place, remote })).toThrow('a.svg in Markdown');
});

it('swaps the unpublished text for the published', () => {
  const text = 'A\n\n<!-- unpublished -->\nB\n<!-- /unpublished -->\n<!-- published\nC\n-->\n\nD\n';
  expect(asPublished(text)).toBe('A\n\nC\n\nD\n');
  expect(() => asPublished('<!-- unpublished -->\nB')).toThrow('without its other half');
});
