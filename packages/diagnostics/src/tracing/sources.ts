// From a position in the code that runs to the place in the user's source.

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
/** Needs no manifest, which a bundle's source map names files without. */
const INSTALLED = /(^|[\\/])node_modules[\\/](asyncex|@asyncex[\\/][\w-]+)[\\/]dist[\\/]/;
/** A package's directory, then the folder with its code. */
const IN_PACKAGE = /^(.*)[\\/](?:dist|src)[\\/]/;

/** By file, then by position. `null` for a file, or a place in a bundle, that is not the user's. */
const places = new Map<string, Map<string, Place | null> | null>();

/** Nothing for the runtime's code and the library's. */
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
    // The library may have been bundled into the user's file.
    inFile.set(position, isUserFile(place.file) ? place : null);
  }
  return inFile.get(position)!;
}

/** Node has a map only under `--enable-source-maps`; other runtimes may lack the function. */
function bySourceMap(url: string, { line, column }: Place): Place | undefined {
  const entry = nodeModule.findSourceMap?.(url)?.findEntry(line - 1, column - 1);
  if (!entry || !('originalSource' in entry) || !entry.originalSource) return undefined;
  const { originalSource, originalLine, originalColumn } = entry;
  return { file: pathOf(originalSource), line: originalLine + 1, column: originalColumn + 1 };
}

/** Jest and Vitest keep their maps to themselves, and apply them as they format a stack. */
function byFormatter(site: NodeJS.CallSite, { file }: Place): Place | undefined {
  try {
    // Jest runs a test in a context of its own, and puts the formatter in the main one.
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
 * Not the runtime's, nor part of asyncex: installed, linked or run from source. A path that merely
 * has the word in it is the user's, so outside node_modules the package's manifest decides.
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
