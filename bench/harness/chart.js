import { format } from './report.js';

const PANEL_WIDTH = 440;
const LABEL_WIDTH = 170;
const BAR_WIDTH = 190;
const ROW_HEIGHT = 20;

const escape = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

function panel({ workload, results }, x, y) {
  const sorted = results
    .filter(({ name }) => name in workload.contestants)
    .sort((a, b) => a.value - b.value);
  const rows = sorted.map(({ name, value }, index) => {
    const top = 12 + index * ROW_HEIGHT;
    const width = Math.max(1, (BAR_WIDTH * value) / sorted.at(-1).value).toFixed(1);
    const isOurs = name === results[0].name;
    return [
      `<g font-weight="${isOurs ? 'bold' : 'normal'}">`,
      `<text x="${LABEL_WIDTH - 8}" y="${top + 11}" text-anchor="end">${escape(name)}</text>`,
      `<rect x="${LABEL_WIDTH}" y="${top}" width="${width}" height="14" fill="${isOurs ? '#0969da' : '#afb8c1'}"/>`,
      `<text x="${LABEL_WIDTH + Number(width) + 6}" y="${top + 11}">${format(value)}</text></g>`,
    ].join('');
  });
  const title = `<text font-size="14" font-weight="bold">${escape(workload.chart)}</text>`;
  return [`<g transform="translate(${x} ${y})">`, title, ...rows, '</g>'].join('\n');
}

/** Bar charts, two to a row, of the workloads that have a `chart` title. */
export function chart(measured) {
  const shown = measured.filter(({ workload }) => workload.chart);
  const panels = [];
  let y = 56;
  for (let i = 0; i < shown.length; i += 2) {
    const pair = shown.slice(i, i + 2);
    panels.push(...pair.map((each, column) => panel(each, 16 + column * PANEL_WIDTH, y)));
    y += 44 + ROW_HEIGHT * Math.max(...pair.map(({ results }) => results.length));
  }
  const caption = 'Nanoseconds per operation. Shorter is better.';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${2 * PANEL_WIDTH} ${y - 16}" role="img" font-family="sans-serif" font-size="12" fill="#1f2328">`,
    `<title>${caption}</title><rect width="100%" height="100%" fill="#fff"/>`,
    `<text x="16" y="24">${caption}</text>`,
    ...panels,
    '</svg>\n',
  ].join('\n');
}
