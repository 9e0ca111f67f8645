import { packages } from '../../scripts/packages.js';

/** Every specifier that users can import without switching something on. */
export const specifiers = packages
  .flatMap(({ entries }) => entries.map(({ specifier }) => specifier))
  .filter((specifier) => !specifier.endsWith('/register'));
