import { succeed } from './process.js';

export const sortedLines = (text) => text.trimEnd().split('\n').sort();

/** What `sha256sum` prints for the regular files under `directory`, sorted, a byte to a character. */
export async function sha256sumOf(directory) {
  const tool = process.platform === 'darwin' ? ['shasum', '-a', '256'] : ['sha256sum'];
  const args = [directory, '-type', 'f', '-exec', ...tool, '{}', '+'];
  return sortedLines(await succeed('find', args, { encoding: 'latin1' }));
}
