// Checks the finished HTML, so that anchors, images and links in raw HTML are all covered.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join, relative } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { Parser } from 'htmlparser2';

function readPage(file) {
  const page = { ids: new Set(), links: new Set() };
  new Parser({
    onattribute(name, value) {
      if (name === 'id') page.ids.add(value);
      if (name === 'href' || name === 'src') page.links.add(value);
    },
  }).end(readFileSync(file, 'utf8'));
  return page;
}

/** The links and images that lead to no file or anchor of the site. Other sites are not asked. */
export function deadLinksIn(site) {
  const files = readdirSync(site, { recursive: true }).map((file) => join(site, file));
  const present = new Set(files.filter((file) => statSync(file).isFile()));
  const pages = new Map(
    files.filter((file) => file.endsWith('.html')).map((file) => [file, readPage(file)]),
  );

  function isAlive(link, from) {
    if (/^(https?:|mailto:|data:|\/\/)/.test(link)) return true;
    const url = link.startsWith('/')
      ? new URL(`.${link}`, pathToFileURL(`${site}/`))
      : new URL(link, pathToFileURL(from));
    if (url.protocol !== 'file:') return false;
    const file = fileURLToPath(url).replace(/[\\/]$/, '$&index.html');
    const anchor = decodeURIComponent(url.hash.slice(1));
    return anchor && pages.has(file) ? pages.get(file).ids.has(anchor) : present.has(file);
  }

  return [...pages].flatMap(([file, { links }]) =>
    [...links]
      .filter((link) => !isAlive(link, file))
      .map((link) => ({ page: relative(site, file), link })),
  );
}
