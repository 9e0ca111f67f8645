// Gives a page to each source file or directory that a page links to. TypeDoc would only copy it,
// and a browser downloads a copied `.ts` file instead of showing it.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, extname, relative } from 'node:path';
import { Converter, MinimalSourceFile, normalizePath } from 'typedoc';
import { root } from '../scripts/packages.js';

const languages = { '': 'text', '.js': 'js', '.cjs': 'js', '.mjs': 'js', '.ts': 'ts' };

function bodyOf(path) {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (stats?.isDirectory()) {
    const names = readdirSync(path).filter((name) => !/^(\.|node_modules$|dist$)/.test(name));
    return names.map((name) => `- [${name}](./${basename(path)}/${name})`).join('\n');
  }
  const language = languages[extname(path)];
  const fence = '`'.repeat(8);
  return stats && language && `${fence}${language}\n${readFileSync(path, 'utf8')}${fence}`;
}

export function addLinkedFiles(app) {
  app.converter.on(Converter.EVENT_RESOLVE_BEGIN, ({ project }) => addPages(app, project), -1000);
}

function addPages(app, project) {
  const files = project.files.getMediaPaths().map((path) => ({ path, body: bodyOf(path) }));
  const shown = files.filter(({ body }) => body);
  for (const { path, body } of shown) {
    const name = normalizePath(relative(root, path));
    const text = `---\ngroup: Files\n---\n# ${name}\n\n${body}\n`;
    app.converter.addDocument(project, new MinimalSourceFile(text, path), name);
  }
  // A directory's page links to further files.
  if (shown.length > 0) addPages(app, project);
}
