import { Comment, CommentTag, Converter, normalizePath, ReflectionKind } from 'typedoc';

/** Names each module as users import it, in place of its source file's path. */
export function nameModules(app, entries) {
  app.converter.on(Converter.EVENT_CREATE_DECLARATION, ({ project }, module) => {
    if (!module.kindOf(ReflectionKind.Module)) return;
    const { fileName } = project.getSymbolIdFromReflection(module);
    module.name = entries.find(({ source }) => normalizePath(source) === fileName).specifier;
    module.comment ??= new Comment();
    module.comment.blockTags.push(new CommentTag('@group', [{ kind: 'text', text: 'Reference' }]));
  });
}

/** Shows the members of a base class that users cannot import as the class's own. */
export function hideUnexportedBases(app) {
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
