// Generates a Markdown page for every export, from its TSDoc.
import { join, relative } from 'node:path';
import { Application, Comment, Converter, normalizePath, ReflectionKind } from 'typedoc';
import { packages, root } from '../scripts/packages.js';
import { pagesDirectory } from './paths.js';

const { entries } = packages.find(({ name }) => name === 'asyncex');

/** The file in which the Markdown plugin lists its pages, for the sidebar. */
export const navigationFile = join(pagesDirectory, 'reference.json');

const SUMMARIES = {
  asyncex: 'Locks, events, queues and helpers for the tasks of one thread.',
  'asyncex/threads': 'Locks, events and a queue that worker threads share.',
  'asyncex/context': 'Waiting for background work, and calling async code from synchronous code.',
  'asyncex/diagnostics': 'Reports of deadlocks, long waits and guards that were never released.',
  'asyncex/redis': 'Locks, a rate limiter and a queue that processes share through Redis.',
};

/** Names each module as users import it, instead of by its source file's path, and describes it. */
function nameModules(app) {
  app.converter.on(Converter.EVENT_CREATE_DECLARATION, ({ project }, module) => {
    if (!module.kindOf(ReflectionKind.Module)) return;
    const { fileName } = project.getSymbolIdFromReflection(module);
    module.name = entries.find(({ source }) => normalizePath(source) === fileName).specifier;
    module.comment = new Comment([{ kind: 'text', text: SUMMARIES[module.name] }]);
  });
}

/** If users cannot import a class's base class, shows the inherited members as the class's own. */
function hideUnexportedBases(app) {
  const isHidden = (type) => type?.package?.startsWith('@asyncex/') && !type.reflection;
  app.converter.on(
    Converter.EVENT_RESOLVE_END,
    ({ project }) => {
      for (const each of Object.values(project.reflections)) {
        if (each.extendedTypes?.every(isHidden) && !each.extendedBy) delete each.typeHierarchy;
        for (const link of ['inheritedFrom', 'overwrites']) {
          if (each[link] && !each[link].reflection) delete each[link];
        }
      }
    },
    -1000,
  );
}

/** Writes the pages, and returns false if TypeDoc has reported a fault such as a dead `{@link}`. */
export async function writeReference() {
  process.chdir(root);
  const app = await Application.bootstrapWithPlugins({
    name: 'Reference',
    plugin: [import.meta.resolve('typedoc-plugin-markdown')],
    // The entry point for `node --import` exports nothing.
    entryPoints: entries
      .filter(({ specifier }) => !specifier.endsWith('/register'))
      .map(({ source }) => relative(root, source)),
    tsconfig: 'tsconfig.json',
    readme: 'none',
    out: join(pagesDirectory, 'reference'),
    navigationJson: navigationFile,
    navigation: { includeGroups: true, includeFolders: false },
    entryFileName: 'index',
    excludeInternal: true,
    excludeProtected: true,
    excludeExternals: true,
    disableSources: true,
    sortEntryPoints: false,
    groupOrder: ['Classes', 'Functions', 'Constructors', 'Methods', '*'],
    hidePageHeader: true,
    hideBreadcrumbs: true,
    useCodeBlocks: true,
    expandParameters: true,
    parametersFormat: 'table',
    indexFormat: 'table',
    useFirstParagraphOfCommentAsSummary: true,
    // Base classes and helper types are kept out of the exports on purpose.
    validation: { notExported: false },
  });
  nameModules(app);
  hideUnexportedBases(app);

  const project = await app.convert();
  if (!project) throw new Error('TypeDoc could not read the source');
  app.validate(project);
  await app.generateOutputs(project);
  return !app.logger.hasErrors() && !app.logger.hasWarnings();
}
