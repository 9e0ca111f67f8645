import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

/** Runs a program to its end. `code` is its exit code, or what kept it from giving one. */
export function run(file, args, options = {}): Promise<{ code; stdout: string; stderr: string }> {
  return new Promise((resolve) => {
    execFile(
      file,
      args,
      { maxBuffer: Infinity, timeout: 280_000, ...options },
      (error, stdout, stderr) =>
        resolve({ code: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
  });
}

/** Runs a program and gives its output. Throws with all its output if it fails. */
export async function succeed(file, args, options = {}) {
  const { code, stdout, stderr } = await run(file, args, options);
  if (code !== 0)
    throw new Error(`${file} ${args.join(' ')} ended with ${code}\n${stdout}${stderr}`);
  return stdout;
}

/** A directory outside the checkout, removed by `onEnd`: by default when the test ends. */
export function temporaryDirectory(onEnd: (cleanUp: () => void) => void = onTestFinished) {
  const directory = mkdtempSync(join(tmpdir(), 'asyncex-'));
  // Windows cannot remove the working directory of a process that is still ending.
  onEnd(() => rmSync(directory, { recursive: true, force: true, maxRetries: 5 }));
  return directory;
}
