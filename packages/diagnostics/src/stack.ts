import * as nodeModule from 'node:module';
import { fileURLToPath } from 'node:url';
import { isLibraryFile } from './library-files.js';

/** A place in your code. */
export interface Frame {
  /** The function's name, if it has one. */
  readonly function?: string;
  /** The file's path, or its URL if it has none. */
  readonly file: string;
  /** From 1. */
  readonly line: number;
  /** From 1. */
  readonly column: number;
}

/** How many of the user's frames are kept: the call, and enough to see through a helper. */
const USER_FRAMES = 3;
/** Room for those beneath the library's deepest chain of calls. */
const ALL_FRAMES = 24;

interface SourceFile {
  readonly path: string;
  readonly map: nodeModule.SourceMap | undefined;
}

const sourceFiles = new Map<string, SourceFile | undefined>();
const userFiles = new Map<string, boolean>();

/**
 * The user's frames of the current stack, innermost first. They are read at once, because a stack
 * that is yet to be formatted keeps every function and receiver on it alive.
 */
export function captureStack(): Frame[] {
  const frames: Frame[] = [];
  try {
    for (const site of callSites()) {
      const frame = userFrameOf(site);
      if (frame && frames.push(frame) === USER_FRAMES) break;
    }
  } catch {
    // `Error` is frozen, or the runtime's stacks are not V8's. A hook must not throw.
  }
  return frames;
}

const keepCallSites = (_: Error, sites: NodeJS.CallSite[]): NodeJS.CallSite[] => sites;

function callSites(): NodeJS.CallSite[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  try {
    Error.prepareStackTrace = keepCallSites;
    Error.stackTraceLimit = ALL_FRAMES;
    const holder: { stack?: unknown } = {};
    Error.captureStackTrace(holder, captureStack);
    return holder.stack as NodeJS.CallSite[];
  } finally {
    Error.prepareStackTrace = prepareStackTrace;
    Error.stackTraceLimit = stackTraceLimit;
  }
}

function userFrameOf(site: NodeJS.CallSite): Frame | undefined {
  const source = sourceFileOf(site.getFileName());
  if (!source) return undefined;
  let file = source.path;
  let line = site.getLineNumber() ?? 1;
  let column = site.getColumnNumber() ?? 1;
  const original = source.map?.findEntry(line - 1, column - 1);
  if (original && 'originalSource' in original && original.originalSource) {
    file = pathOf(original.originalSource);
    line = original.originalLine + 1;
    column = original.originalColumn + 1;
    // The library may have been bundled into the user's file.
    if (!isUserFile(file)) return undefined;
  }
  const name = site.getFunctionName();
  return name ? { function: name, file, line, column } : { file, line, column };
}

/** Undefined for the runtime's code and the library's. */
function sourceFileOf(url: string | null | undefined): SourceFile | undefined {
  if (!url) return undefined;
  if (!sourceFiles.has(url)) {
    const path = pathOf(url);
    // Node has a map only under `--enable-source-maps`; other runtimes may lack the function.
    const source = isUserFile(path) ? { path, map: nodeModule.findSourceMap?.(url) } : undefined;
    sourceFiles.set(url, source);
  }
  return sourceFiles.get(url);
}

function isUserFile(path: string): boolean {
  let isUsers = userFiles.get(path);
  if (isUsers === undefined) {
    isUsers = !/^(node|ext):/.test(path) && !isLibraryFile(path);
    userFiles.set(path, isUsers);
  }
  return isUsers;
}

function pathOf(url: string): string {
  try {
    return url.startsWith('file:') ? fileURLToPath(url) : url;
  } catch {
    return url;
  }
}
