// Maps a position in the running code to a place in the user's source, and filters out our own
// code.

import { readFileSync } from 'node:fs';
import * as nodeModule from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { runInThisContext } from 'node:vm';

interface Place {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

const OUR_NAME = /^(asyncex|@asyncex\/[\w-]+)$/;
/**
 * Matches a file of an installed asyncex package by its path alone. The files that a bundle's
 * source map names may not exist, so we cannot rely on reading their `package.json`.
 */
const INSTALLED = /(^|[\\/])node_modules[\\/](asyncex|@asyncex[\\/][\w-]+)[\\/]dist[\\/]/;
/** Captures a package's directory from the path of a file in its `dist` or `src` folder. */
const IN_PACKAGE = /^(.*)[\\/](?:dist|src)[\\/]/;

/**
 * A cache of locations in the user's source, by running file and then by `line:column`. `null`
 * means that the file or position is not the user's code.
 */
const places = new Map<string, Map<string, Place | null> | null>();

/**
 * Returns the place in the user's source, or `null` if the frame is in the runtime or in asyncex.
 */
export function userPlaceOf(site: NodeJS.CallSite): Place | null {
  const url = site.getFileName();
  if (!url) return null;
  if (!places.has(url)) places.set(url, isUserFile(pathOf(url)) ? new Map() : null);
  const inFile = places.get(url);
  if (!inFile) return null;
  const [line, column] = [site.getLineNumber() ?? 1, site.getColumnNumber() ?? 1];
  const position = `${line}:${column}`;
  if (!inFile.has(position)) {
    const running = { file: pathOf(url), line, column };
    const place = bySourceMap(url, running) ?? byFormatter(site, running) ?? running;
    // Check the original source file too, because asyncex may have been bundled into the user's
    // file.
    inFile.set(position, isUserFile(place.file) ? place : null);
  }
  return inFile.get(position)!;
}

/**
 * Finds the original location through the runtime's source map, if there is one. Node has source
 * maps only under `--enable-source-maps`, and other runtimes may lack `findSourceMap`.
 */
function bySourceMap(url: string, { line, column }: Place): Place | undefined {
  const entry = nodeModule.findSourceMap?.(url)?.findEntry(line - 1, column - 1);
  if (!entry || !('originalSource' in entry) || !entry.originalSource) return undefined;
  const { originalSource, originalLine, originalColumn } = entry;
  return { file: pathOf(originalSource), line: originalLine + 1, column: originalColumn + 1 };
}

/**
 * Finds the original location by asking the installed stack formatter. Jest and Vitest do not
 * expose their source maps, but they do apply the maps when they format a stack.
 */
function byFormatter(site: NodeJS.CallSite, { file }: Place): Place | undefined {
  try {
    // Jest runs each test in a separate `vm` context, but installs its formatter in the main
    // context.
    const format =
      Error.prepareStackTrace ?? (runInThisContext('Error') as typeof Error).prepareStackTrace;
    const text: unknown = format?.(new Error(), [site]);
    const [, before, line, column] = /(.*):(\d+):(\d+)\)?$/.exec(text as string) ?? [];
    return before?.endsWith(file)
      ? { file, line: Number(line), column: Number(column) }
      : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Whether `file` is the user's code, and not the runtime's or ours. asyncex may be installed,
 * linked or run from source. A user's path can also contain the word "asyncex", so outside
 * node_modules we check the name in the package's `package.json`.
 */
function isUserFile(file: string): boolean {
  if (/^(node|ext):/.test(file) || INSTALLED.test(file)) return false;
  const directory = IN_PACKAGE.exec(file)?.[1];
  if (directory === undefined || file.endsWith('.test.ts')) return true;
  try {
    const manifest = readFileSync(join(directory, 'package.json'), 'utf8');
    return !OUR_NAME.test((JSON.parse(manifest) as { name: string }).name);
  } catch {
    return true;
  }
}

function pathOf(url: string): string {
  try {
    return url.startsWith('file:') ? fileURLToPath(url) : url;
  } catch {
    return url;
  }
}
