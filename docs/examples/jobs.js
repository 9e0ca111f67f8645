import { readFile } from 'node:fs/promises';

export async function countLines(path) {
  return (await readFile(path, 'utf8')).split('\n').length;
}

export function fibonacci(n) {
  return n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2);
}
