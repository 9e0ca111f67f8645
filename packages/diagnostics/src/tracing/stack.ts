import { userPlaceOf } from './sources.js';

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

/** What tsc and esbuild compile a `using` declaration to. A bundler may number them. */
const USING_HELPER = /^__(addDisposableResource|using)\$?\d*$/;
/** The functions from which Node and Deno run microtasks. */
const MICROTASK_RUNNER = /^(runMicrotasks|processTicksAndRejections|runNextTicks|drainTicks)$/;

/**
 * The user's frames of the current stack, innermost first. They are read at once, because a stack
 * that is yet to be formatted keeps every function and receiver on it alive.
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

/** Whether the function that called `getter` runs straight from a microtask, as after an `await`. */
export function isCalledByResumedFunction(getter: () => unknown): boolean {
  const sites = callSites(getter, 5);
  const nameAt = (index: number): string => sites[index]?.getFunctionName() ?? '';
  let index = USING_HELPER.test(nameAt(0)) ? 1 : 0;
  if (!sites[index++]) return false;
  // Compiled for a target without `async`, it is a generator that a promise's callback steps.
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

/** The frames beneath `top`. None if `Error` is frozen or its stacks are not V8's: a hook must not throw. */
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
