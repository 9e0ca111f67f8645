// Adapts VitePress's Markdown to pages that are also read on GitHub and on phones.

/** Gives a heading the anchor that GitHub gives it, so that one link works in both places. */
const slugify = (heading) =>
  heading
    .toLowerCase()
    .replace(/[^\w\- ]/g, '')
    .replaceAll(' ', '-');

/** Shows a `mermaid` code block as a diagram. */
function drawDiagrams({ renderer, utils }) {
  const { fence } = renderer.rules;
  renderer.rules.fence = (tokens, index, ...rest) =>
    tokens[index].info === 'mermaid'
      ? `<MermaidDiagram source="${utils.escapeHtml(tokens[index].content)}" />`
      : fence(tokens, index, ...rest);
}

/** Copies each column's heading to its cells, where style.css shows it on a narrow screen. */
function labelCells({ tokens }) {
  let headings, column;
  tokens.forEach((token, index) => {
    if (token.type === 'thead_open') headings = [];
    if (token.type === 'th_open') headings.push(tokens[index + 1].content.replaceAll('`', ''));
    if (token.type === 'tr_open') column = 0;
    if (token.type === 'td_open') token.attrSet('data-heading', headings[column++]);
  });
}

export const markdown = {
  anchor: { slugify },
  // This extension would read text such as `{ signal }` as HTML attributes.
  attrs: { disable: true },
  config(parser) {
    drawDiagrams(parser);
    parser.core.ruler.push('label_cells', labelCells);
  },
};
