import { format } from './report.js';

// One narrow column, so that the text is still readable on a phone.
const WIDTH = 400;
const LABEL_WIDTH = 160;
const BAR_WIDTH = 185;
const ROW_HEIGHT = 20;
const PANEL_MARGIN = 44;

// The chart has no background, so it takes the colour of the page. Some browsers apply the system's
// colour scheme to an image even when the page uses the other scheme, so both greys are readable on
// both white and black.
const STYLE = [
  'text { fill: #656d76 }',
  'rect { fill: #8c959f; opacity: 0.6 }',
  '.ours { font-weight: bold }',
  '.ours rect { fill: #2f81f7; opacity: 1 }',
  '@media (prefers-color-scheme: dark) { text { fill: #9198a1 } }',
].join(' ');

const escape = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

/** One workload's bars, fastest first. The last release's figures are left out. */
function panel({ workload, results }, y) {
  const sorted = results
    .filter(({ name }) => name in workload.contestants)
    .sort((a, b) => a.value - b.value);
  const rows = sorted.map(({ name, value }, index) => {
    const top = 12 + index * ROW_HEIGHT;
    const width = Math.max(1, (BAR_WIDTH * value) / sorted.at(-1).value).toFixed(1);
    return [
      name === results[0].name ? '<g class="ours">' : '<g>',
      `<text x="${LABEL_WIDTH - 8}" y="${top + 11}" text-anchor="end">${escape(name)}</text>`,
      `<rect x="${LABEL_WIDTH}" y="${top}" width="${width}" height="14"/>`,
      `<text x="${LABEL_WIDTH + Number(width) + 6}" y="${top + 11}">${format(value)}</text></g>`,
    ].join('');
  });
  const title = `<text font-size="14" font-weight="bold">${escape(workload.chart)}</text>`;
  return {
    svg: [`<g transform="translate(0 ${y})">`, title, ...rows, '</g>'].join('\n'),
    height: PANEL_MARGIN + ROW_HEIGHT * rows.length,
  };
}

/** An SVG image with a bar chart for each workload that has a `chart` title. */
export function chart(measured) {
  const panels = [];
  let y = 48;
  for (const each of measured.filter(({ workload }) => workload.chart)) {
    const { svg, height } = panel(each, y);
    panels.push(svg);
    y += height;
  }
  const height = y - 24;
  const caption = 'Nanoseconds per operation. A shorter bar is faster.';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="sans-serif" font-size="13">`,
    `<title>${caption}</title>`,
    `<style>${STYLE}</style>`,
    `<text y="16">${caption}</text>`,
    ...panels,
    '</svg>\n',
  ].join('\n');
}
