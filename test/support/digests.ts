import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';

export const sortedLines = (text) => text.trimEnd().split('\n').sort();

function filesUnder(directory) {
  return readdirSync(directory, { withFileTypes: true }).flatMap((entry) => {
    const path = `${directory}/${entry.name}`;
    if (entry.isDirectory()) return filesUnder(path);
    return entry.isFile() ? [path] : [];
  });
}

const ESCAPES = { '\\': '\\\\', '\n': '\\n', '\r': '\\r' };

/** What `sha256sum` would print for the regular files under `directory`, sorted, a byte to a character. */
export function sha256sumOf(directory) {
  const lines = filesUnder(directory).map((path) => {
    const digest = createHash('sha256').update(readFileSync(path)).digest('hex');
    const name = path.replace(/[\\\n\r]/g, (character) => ESCAPES[character]);
    // A line whose name has an escape starts with a backslash.
    return Buffer.from(`${name === path ? '' : '\\'}${digest}  ${name}`).toString('latin1');
  });
  return lines.sort();
}
