import { defineConfig } from 'vitepress';
import { outputDirectory, pagesDirectory } from '../paths.js';
import { markdown } from './markdown.js';
import { search } from './search.js';
import { sidebar } from './sidebar.js';

export default defineConfig({
  title: 'asyncex',
  description: 'Locks, semaphores, events and queues for async JavaScript',
  // The site has no icon. This stops browsers from asking for one.
  head: [['link', { rel: 'icon', href: 'data:,' }]],
  srcDir: pagesDirectory,
  outDir: outputDirectory,
  // Otherwise the sidebars would be repeated in every page.
  metaChunk: true,
  // dead-links.js checks the finished pages instead, because VitePress does not check anchors.
  ignoreDeadLinks: true,
  vue: { template: { transformAssetUrls: false } },
  // The search index is large, but it loads only when a reader searches.
  vite: { build: { chunkSizeWarningLimit: 2000 } },
  markdown,
  themeConfig: {
    nav: [
      { text: 'Manual', link: '/', activeMatch: '^/(?!reference/)' },
      { text: 'Reference', link: '/reference/', activeMatch: '^/reference/' },
    ],
    outline: [2, 3],
    sidebar,
    search,
  },
});
