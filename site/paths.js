import { join } from 'node:path';
import { root } from '../scripts/packages.js';

export const siteDirectory = join(root, 'site');

/** The Markdown that VitePress reads. Each build generates it again. */
export const pagesDirectory = join(siteDirectory, '.pages');

export const outputDirectory = join(siteDirectory, 'dist');
