// Builds the manual and the reference into site/dist.
import { join, relative } from 'node:path';
import { Application } from 'typedoc';
import { packages, root } from '../scripts/packages.js';
import { deadLinksIn } from './dead-links.js';
import { addLinkedFiles } from './linked-files.js';
import { drawDiagrams, linkToFrontPage, markdownItLoader } from './markdown.js';
import { pagePatterns, placePages, sections } from './pages.js';
import { hideUnexportedBases, nameModules } from './reference.js';

const out = join(root, 'site/dist');
const { entries } = packages.find(({ name }) => name === 'asyncex');

process.chdir(root);
const app = await Application.bootstrap({
  name: 'asyncex',
  entryPoints: entries.map(({ source }) => relative(root, source)),
  tsconfig: 'tsconfig.json',
  readme: 'README.md',
  projectDocuments: pagePatterns,
  out,
  excludeInternal: true,
  excludeProtected: true,
  excludeExternals: true,
  disableSources: true,
  includeHierarchySummary: false,
  visibilityFilters: {},
  hideGenerator: true,
  headings: { readme: false, document: false },
  groupOrder: [...sections, 'Classes', 'Functions', 'Constructors', 'Methods', '*'],
  useFirstParagraphOfCommentAsSummary: true,
  navigation: { includeGroups: true, includeFolders: false },
  sortEntryPoints: false,
  searchInComments: true,
  searchInDocuments: true,
  searchGroupBoosts: { Classes: 4, Functions: 3, Guides: 2, Topics: 2, Files: 0.1 },
  markdownItLoader,
  customCss: 'site/style.css',
  // Base classes and helper types are kept out of the exports on purpose.
  validation: { notExported: false },
});
placePages(app);
addLinkedFiles(app);
nameModules(app, entries);
hideUnexportedBases(app);
drawDiagrams(app);
linkToFrontPage(app);

const project = await app.convert();
if (project) {
  app.validate(project);
  await app.generateOutputs(project);
  for (const { page, link } of deadLinksIn(out)) app.logger.error(`Dead link in ${page}: ${link}`);
}
if (!project || app.logger.hasErrors() || app.logger.hasWarnings()) {
  console.error('The site has the faults listed above.');
  process.exitCode = 1;
} else {
  console.log(`Open ${join(out, 'index.html')}`);
}
