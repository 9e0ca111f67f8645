import { readFileSync } from 'node:fs';
import { contents } from '../contents.js';
import { sitePathOf } from '../manual.js';
import { navigationFile } from '../reference.js';

const manual = Object.entries(contents).map(([text, pages]) => ({
  text,
  collapsed: text === 'Internals',
  items: Object.entries(pages).map(([text, path]) => ({ text, link: sitePathOf(path) })),
}));

const referenceItem = ({ title, path, children }) => ({
  text: title,
  link: path && `/reference/${path}`,
  ...(children && { collapsed: true, items: children.map(referenceItem) }),
});
const reference = JSON.parse(readFileSync(navigationFile, 'utf8')).map(referenceItem);

export const sidebar = { '/reference/': reference, '/': manual };
