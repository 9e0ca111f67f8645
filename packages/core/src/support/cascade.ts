// Aborting a call can abort a call that it made, which can abort a third, all on one stack. A few
// hundred nested calls would overflow the stack and leave the innermost ones running.

const MAX_DEPTH = 32;

let depth = 0;
const postponed: (() => void)[] = [];

/**
 * Runs `abort`, which aborts the signals of some calls. If many such aborts are already on the stack,
 * it runs later instead, but still before the outermost of them returns.
 */
export function cascade(abort: () => void): void {
  if (depth === MAX_DEPTH) return void postponed.push(abort);
  depth++;
  try {
    abort();
    if (depth === 1) for (const next of postponed) next();
  } finally {
    if (--depth === 0) postponed.length = 0;
  }
}
