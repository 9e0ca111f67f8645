import { readFileSync } from 'node:fs';
import { join } from 'node:path';

const OUR_NAME = /^(asyncex|@asyncex\/[\w-]+)$/;
/** Needs no manifest, which a bundle's source map names files without. */
const INSTALLED = /(^|[\\/])node_modules[\\/](asyncex|@asyncex[\\/][\w-]+)[\\/]dist[\\/]/;
/** A package's directory, then the folder with its code. */
const IN_PACKAGE = /^(.*)[\\/](?:dist|src)[\\/]/;

/**
 * Whether a file is part of asyncex: installed, linked or run from source. A path that merely has
 * the word in it is not, so outside node_modules the package's manifest decides.
 */
export function isLibraryFile(file: string): boolean {
  if (INSTALLED.test(file)) return true;
  const directory = IN_PACKAGE.exec(file)?.[1];
  if (directory === undefined || file.endsWith('.test.ts')) return false;
  try {
    const manifest = readFileSync(join(directory, 'package.json'), 'utf8');
    return OUR_NAME.test((JSON.parse(manifest) as { name: string }).name);
  } catch {
    return false;
  }
}
