import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));
export const programs = join(root, 'test/diagnostics/programs');

/** The start of the location of the line of a program that ends in the comment `marker`. */
export function placeOf(file, marker) {
  const lines = readFileSync(join(programs, file), 'utf8').split('\n');
  return `${file}:${lines.findIndex((line) => line.endsWith(`// ${marker}`)) + 1}:`;
}

/** Runs Node to its end, and gives what it printed and the kinds of the reports on its stderr. */
export function node(args: string[], { cwd = root, env = {} } = {}): Promise<any> {
  const options = { cwd, env: { ...process.env, ...env }, timeout: 30_000 };
  return new Promise((resolve) =>
    execFile(process.execPath, args, options, (error, stdout, stderr) => {
      const kinds = [...stderr.matchAll(/^asyncex ([\w-]+)/gm)].map(([, kind]) => kind);
      resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr, kinds });
    }),
  );
}
