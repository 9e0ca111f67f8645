// Builds the manual and the reference into site/dist, and fails if any link is dead.
import { rmSync } from 'node:fs';
import { build } from 'vitepress';
import { deadLinksIn } from './dead-links.js';
import { copyManual } from './manual.js';
import { outputDirectory, pagesDirectory, siteDirectory } from './paths.js';
import { writeReference } from './reference.js';

rmSync(pagesDirectory, { recursive: true, force: true });
copyManual();
const isReferenceSound = await writeReference();
await build(siteDirectory);

const deadLinks = deadLinksIn(outputDirectory);
for (const { page, link } of deadLinks) console.error(`Dead link in ${page}: ${link}`);

if (isReferenceSound && deadLinks.length === 0) {
  console.log('The site is in site/dist. To read it, run `npm run docs:preview`.');
} else {
  console.error('The site has the faults listed above.');
  process.exitCode = 1;
}
