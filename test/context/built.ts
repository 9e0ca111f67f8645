import { createRequire } from 'node:module';

/** The built package: a thread starts from files that lie beside it, which the source lacks. */
export const { AsyncContextThread } = createRequire(import.meta.url)('@asyncex/context');

export const fixture = (name: string) => new URL(`fixtures/${name}`, import.meta.url);
