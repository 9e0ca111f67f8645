// Turns a README of the checkout into one that stands alone in a package.
import { fromMarkdown } from 'mdast-util-from-markdown';
import { visit } from 'unist-util-visit';

/** The text as it should read once the packages are on the registry. */
export function asPublished(text) {
  const result = text
    .replace(/<!-- unpublished -->.*?<!-- \/unpublished -->(\r?\n){0,2}/gs, '')
    .replace(/<!-- published\s+(.*?)\s*-->/gs, '$1');
  const stray = /<!-- \/?(un)?published\b/.exec(result);
  if (stray) throw new Error(`A README has "${stray[0]}" without its other half`);
  return result;
}

/**
 * The examples in the manual import from `asyncex`. This makes those in the README of the single
 * package `name` import from that package, so that they run after its own install command.
 */
export function withOwnImports(text, name) {
  if (name === 'asyncex') return text;
  // The examples for diagnostics need a lock to watch, and their page says to install it.
  const main = name === '@asyncex/diagnostics' ? '@asyncex/lock' : name;
  return text.replace(/^```.*?^```/gms, (block) =>
    block.replace(/(?<=from '|--import )asyncex(\/)?/g, (_, slash) => (slash ? '@asyncex/' : main)),
  );
}

const isRelative = (url) => !/^([a-z][a-z\d+.-]*:|\/\/|#)/i.test(url);

/**
 * Points the relative links and images of the README in `directory` at `ref` of the remote.
 * Where the remote has no pages, only their text is kept.
 */
export function relink(text, { directory, remote, ref }) {
  const tree = fromMarkdown(text);
  const definitions = new Map();
  visit(tree, 'definition', (node) => void definitions.set(node.identifier, node));

  /** The source of a node's children from `start` to `end`, each rewritten. */
  function within({ children = [] }, start, end) {
    let result = '';
    for (const child of children) {
      result += text.slice(start, child.position.start.offset) + rewrite(child);
      start = child.position.end.offset;
    }
    return result + text.slice(start, end);
  }

  function labelOf(node) {
    if (!node.children?.length) return (node.alt ?? '').replace(/[[\]]/g, '\\$&');
    const [first, last] = [node.children[0], node.children.at(-1)];
    return within(node, first.position.start.offset, last.position.end.offset);
  }

  function rewrite(node) {
    if (node.type === 'html') refuseRelativeHtml(node.value);
    const { url, title } = definitions.get(node.identifier) ?? node;
    if (url === undefined || !isRelative(url)) {
      return within(node, node.position.start.offset, node.position.end.offset);
    }
    // Its uses are written inline, since a link and an image need different addresses.
    if (node.type === 'definition') return '';
    if (!remote?.page) return labelOf(node);
    const isImage = node.type.startsWith('image');
    const { pathname, search, hash } = new URL(url, `file:///${directory && `${directory}/`}`);
    const path = (pathname + search + hash).replace(/[()]/g, '\\$&');
    const target = `${isImage ? remote.raw : remote.page}/${ref}${path}`;
    const tail = title ? ` ${JSON.stringify(title)}` : '';
    return `${isImage ? '!' : ''}[${labelOf(node)}](${target}${tail})`;
  }

  return within(tree, 0, text.length);
}

function refuseRelativeHtml(html) {
  for (const [, url] of html.matchAll(/\s(?:href|src|srcset)=["']?([^"'\s>]+)/g)) {
    if (isRelative(url)) throw new Error(`Write the README's link to ${url} in Markdown, not HTML`);
  }
}
