// Makes a page read as it does on a git host.
import { cpSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { PageEvent, RendererEvent } from 'typedoc';

/** TypeDoc leaves a heading's code spans out of its anchor and of the page's contents. */
function keepCodeInHeadings({ tokens, Token }) {
  const token = (type, content) => Object.assign(new Token(type, '', 0), { content });
  for (const heading of tokens.filter((_, i) => tokens[i - 1]?.type === 'heading_open')) {
    heading.children = heading.children.flatMap((child) =>
      child.type === 'code_inline'
        ? [
            token('html_inline', '<code>'),
            token('text', child.content),
            token('html_inline', '</code>'),
          ]
        : child,
    );
  }
}

export function markdownItLoader(parser) {
  parser.core.ruler.push('code_in_headings', keepCodeInHeadings);
  const { fence } = parser.renderer.rules;
  parser.renderer.rules.fence = (tokens, i, ...rest) =>
    tokens[i].info === 'mermaid'
      ? `<div class="mermaid">${parser.utils.escapeHtml(tokens[i].content)}</div>`
      : fence(tokens, i, ...rest);
}

// TypeDoc hides the page while it loads, and Mermaid cannot measure what is hidden.
const showPage = '<script>document.body.style.removeProperty("display")</script>';

/** Mermaid is copied in, so that the site needs no network. */
export function drawDiagrams(app) {
  app.renderer.on(PageEvent.END, (page) => {
    if (!page.contents.includes('<div class="mermaid">')) return;
    const top = '../'.repeat(page.url.split('/').length - 1);
    page.contents = page.contents.replace(
      '</body>',
      `${showPage}<script src="${top}assets/mermaid.js"></script>$&`,
    );
  });
  app.renderer.on(RendererEvent.END, ({ outputDirectory }) => {
    const mermaid = createRequire(import.meta.url).resolve('@mermaid-js/tiny');
    cpSync(mermaid, join(outputDirectory, 'assets/mermaid.js'));
  });
}

/** TypeDoc links to the README as a directory, which is only a listing when opened from disk. */
export function linkToFrontPage(app) {
  app.renderer.on(PageEvent.END, (page) => {
    page.contents = page.contents.replace(/(?<=<a href="(?:\.\.?\/)+)(?=["#])/g, 'index.html');
  });
}
