// Bundles the real source so that every global through which it can see another thread, or time, is
// a parameter. The shipped code has no hook for the checker.
import { readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { defineBuildId } from '../../../scripts/build-id.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));

/** A fault to put in the source: in `file`, under packages/, `correct` becomes `faulty`. */
export interface Bug {
  file: string;
  correct: string;
  faulty: string;
}

function planter({ file, correct, faulty }: Bug) {
  const setup = ({ onLoad }) =>
    onLoad({ filter: /\.ts$/ }, async ({ path }) => {
      if (!path.replaceAll('\\', '/').endsWith(file)) return undefined;
      const parts = (await readFile(path, 'utf8')).split(correct);
      if (parts.length !== 2) throw new Error(`${file} must have exactly one: ${correct}`);
      return { contents: parts.join(faulty), loader: 'ts' };
    });
  return { name: 'planter', setup };
}

/** Returns a function from stand-in globals to the exports of `@asyncex/threads`. */
export async function buildProduct(bug?: Bug) {
  const { outputFiles } = await build({
    entryPoints: [`${root}packages/threads/src/index.ts`],
    tsconfig: `${root}tsconfig.json`,
    plugins: bug ? [planter(bug)] : [],
    define: { ...defineBuildId, ASYNCEX_WORKERD: 'false' },
    globalName: 'product',
    target: 'es2022',
    bundle: true,
    write: false,
    logLevel: 'silent',
  });
  // A result that the code drops cannot steer it, so it need not split the thread's history.
  const code = outputFiles[0].text.replace(/^( *Atomics)(\.\w+\(.*\);)$/gm, '$1.ignored$2');
  return (globals) =>
    new Function(...Object.keys(globals), `${code};return product`)(...Object.values(globals));
}
