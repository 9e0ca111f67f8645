import { userPlaceOf } from './sources.js';

/** A place in your code. */
export interface Frame {
  /** The function's name, if it has one. */
  readonly function?: string;
  /** The file's path, or its URL if it is not a local file. */
  readonly file: string;
  /** The line number, starting from 1. */
  readonly line: number;
  /** The column number, starting from 1. */
  readonly column: number;
}

/**
 * How many of the user's frames we keep. Three is enough to show the caller of a helper function.
 */
const USER_FRAMES = 3;
/**
 * How many stack frames we capture. The number must be large enough to reach the user's frames,
 * which lie below even the longest chain of calls inside asyncex.
 */
const ALL_FRAMES = 24;

/**
 * The helper functions that tsc and esbuild generate for a `using` declaration. A bundler may add a
 * number to the name.
 */
const USING_HELPER = /^__(addDisposableResource|using)\$?\d*$/;
/** The functions from which Node and Deno run microtasks. */
const MICROTASK_RUNNER = /^(runMicrotasks|processTicksAndRejections|runNextTicks|drainTicks)$/;

/**
 * Returns the user's frames of the current stack, innermost first. We copy the frames into plain
 * objects at once, because V8's raw call sites keep their functions and `this` values alive.
 */
export function captureStack(): Frame[] {
  const frames: Frame[] = [];
  for (const site of callSites(captureStack, ALL_FRAMES)) {
    const place = userPlaceOf(site);
    if (!place) continue;
    const name = site.getFunctionName();
    if (frames.push(name ? { function: name, ...place } : place) === USER_FRAMES) break;
  }
  return frames;
}

/**
 * Whether the function that called `getter` was itself called straight from a microtask, as happens
 * when an async function resumes after an `await`.
 */
export function isCalledByResumedFunction(getter: () => unknown): boolean {
  const sites = callSites(getter, 5);
  const nameAt = (index: number): string => sites[index]?.getFunctionName() ?? '';
  let index = USING_HELPER.test(nameAt(0)) ? 1 : 0;
  if (!sites[index++]) return false;
  // In code that was compiled for a target without `async`, an async function becomes a generator
  // that a promise callback resumes. Skip the two frames that this adds, `next` and `fulfilled`.
  if (
    nameAt(index) === 'next' &&
    !sites[index]!.getFileName() &&
    nameAt(index + 1) === 'fulfilled'
  ) {
    index += 2;
  }
  const caller = sites[index];
  return !caller || caller.isAsync() || MICROTASK_RUNNER.test(nameAt(index));
}

const keepCallSites = (_: Error, sites: NodeJS.CallSite[]): NodeJS.CallSite[] => sites;

/**
 * Returns the frames below the function `top`. Returns no frames if `Error` is frozen or the engine
 * is not V8, because a diagnostics hook must never throw.
 */
function callSites(top: () => unknown, limit: number): NodeJS.CallSite[] {
  const { prepareStackTrace, stackTraceLimit } = Error;
  try {
    Error.prepareStackTrace = keepCallSites;
    Error.stackTraceLimit = limit;
    const holder: { stack?: unknown } = {};
    Error.captureStackTrace(holder, top);
    return Array.isArray(holder.stack) ? (holder.stack as NodeJS.CallSite[]) : [];
  } catch {
    return [];
  } finally {
    Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}
