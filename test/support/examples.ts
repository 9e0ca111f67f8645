// Finds the `js` examples on a page of the manual. Each is a whole program, and its `// => ` comments
// list the lines that it prints. A block that begins with a file's name is a module for the others.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

const MODULE_NAME = /^\/\/ (\w+\.mjs)\n/;

export function examplesIn(text) {
  const blocks = [...text.matchAll(/^```js\n(.*?)^```/gms)].map(({ 1: code, index }) => ({
    code,
    line: text.slice(0, index).split('\n').length,
    name: MODULE_NAME.exec(code)?.[1],
  }));
  const modules = blocks.filter(({ name }) => name);
  return blocks
    .filter(({ name }) => !name)
    .map(({ code, line }) => ({
      code,
      line,
      output: [...code.matchAll(/\/\/ => (.*\n)/g)].map(([, printed]) => printed).join(''),
      /** Saves the example and its page's modules in `directory`, and returns the example's path. */
      saveIn(directory) {
        for (const { name, code } of modules) writeFileSync(join(directory, name), code);
        writeFileSync(join(directory, 'example.mjs'), code);
        return join(directory, 'example.mjs');
      },
    }));
}
