import { baselineOf, comparedIn } from './baseline.js';

/** The least difference from the last release that counts as more than noise. */
const LEAST_NOISE = 1.05;

/** A figure to three significant digits, or whole if it has more. */
export const format = (value) =>
  value.toLocaleString(
    'en-US',
    Math.abs(value) < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 },
  );

const times = (ratio) => `${ratio.toFixed(ratio < 10 ? 2 : 1)}x`;

function judge({ of, than, faster, atMostTimes, atMost }, results, unit) {
  const find = (name) => results.find((result) => result.name === name);
  const ours = of ? find(of) : results[0];
  const subject = of ? `${of}: ` : '';
  if (atMost !== undefined) {
    const text = `${subject}at most ${format(atMost)} ${unit}`;
    return { text, measured: format(ours.value), isMet: ours.value <= atMost };
  }
  const rivals = [than].flat().map(find);
  const best = rivals.reduce((a, b) => (b.value < a.value ? b : a));
  const rival = rivals.length > 1 ? `the best of ${rivals.length} (${best.name})` : best.name;
  if (faster !== undefined) {
    const text = subject + (faster === 1 ? `ahead of ${rival}` : `${faster}x ${rival}`);
    const ratio = best.value / ours.value;
    return { text, measured: times(ratio), isMet: ratio >= faster };
  }
  const ratio = ours.value / best.value;
  const text = `${subject}at most ${atMostTimes}x the figure of ${rival}`;
  return { text, measured: times(ratio), isMet: ratio <= atMostTimes };
}

/** Compares our contestant `name` with its baseline, by the workload's `allowance` or else by noise. */
function judgeRegression(name, { allowance }, results) {
  const [ours, released] = [name, baselineOf(name)].map((each) =>
    results.find((result) => result.name === each),
  );
  const limit = allowance ?? Math.max(LEAST_NOISE, released.upperQuartile / released.value);
  const why = allowance ? '' : ', which is its noise';
  const ratio = ours.value / released.value;
  const text = `at most ${times(limit)} the figure of ${released.name}${why}`;
  return { text, measured: times(ratio), isMet: ratio <= limit };
}

function table(rows) {
  const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
  const pad = (cell, column) => (column ? cell.padStart(widths[column]) : cell.padEnd(widths[0]));
  const rule = widths.map((width, column) => '-'.repeat(width - 1) + (column ? ':' : '-'));
  return [rows[0], rule, ...rows.slice(1)]
    .map((row) => `| ${row.map(pad).join(' | ')} |`)
    .join('\n');
}

/** One workload's results, as Markdown. */
export function figures({ title, unit = 'ns', rate }, results) {
  const [ours] = results;
  const rows = results.map(({ name, value, low, high }) => [
    name,
    format(value),
    `${format(low)} to ${format(high)}`,
    ours.value >= 0.01 && value > 0 ? times(value / ours.value) : '',
    ...(rate ? [format(1e6 / value)] : []),
  ]);
  const heads = ['Contestant', unit, 'Range', 'Ratio', ...(rate ? [rate] : [])];
  return `### ${title}\n\n${table([heads, ...rows])}\n`;
}

/** A line for each comparison with the last release, and for each target. */
export function verdicts(workload, results) {
  const { unit = 'ns', targets = [] } = workload;
  return comparedIn(workload)
    .map((name) => judgeRegression(name, workload, results))
    .concat(targets.map((target) => judge(target, results, unit)))
    .map(
      ({ text, measured, isMet }) =>
        `- ${isMet ? 'Met' : '**Missed**'}: ${text}. Measured ${measured}.\n`,
    )
    .join('');
}

/** One row for each workload that has a `summary`: ours, and beside it the peers that it names. */
export function summary(measured) {
  const rows = measured
    .filter(({ workload }) => workload.summary)
    .map(({ workload: { summary, unit = 'ns' }, results }) => {
      const [ours] = results;
      const peers = summary.peers.map((peer) => results.find(({ name }) => name === peer));
      const beside = peers.map(({ name, value }) => `${name} ${times(value / ours.value)}`);
      return `| ${summary.title} | ${format(ours.value)} ${unit} | ${beside.join(', ')} |`;
    });
  return ['| | asyncex | Others, as a multiple of that |', '| --- | --: | --- |', ...rows].join(
    '\n',
  );
}
