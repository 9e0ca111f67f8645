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

const TIME_UNITS = ['ns', 'µs', 'ms'];

/** Says how `value` compares with `other`, such as "19.0x faster than". Lower is always better. */
function comparison(value, other, unit) {
  const isTime = TIME_UNITS.includes(unit);
  const ratio = Math.max(value / other, other / value);
  if (ratio < LEAST_NOISE) return isTime ? 'about as fast as' : 'about the same as';
  const [better, worse] = isTime ? ['faster', 'slower'] : ['smaller', 'larger'];
  return `${times(ratio)} ${value < other ? better : worse} than`;
}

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

/** Two figures of 0, such as no lost items in either release, are level. */
const ratioOf = (one, other) => (one === other ? 1 : one / other);

/** Compares our contestant `name` with its baseline, by the workload's `allowance` or else by noise. */
function judgeRegression(name, { allowance }, results) {
  const [ours, released] = [name, baselineOf(name)].map((each) =>
    results.find((result) => result.name === each),
  );
  const limit = allowance ?? Math.max(LEAST_NOISE, ratioOf(released.upperQuartile, released.value));
  const why = allowance ? '' : ', which is its noise';
  const ratio = ratioOf(ours.value, released.value);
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
  // A ratio of figures that are near zero, or negative, would mean nothing.
  const canCompare = (result) => result !== ours && ours.value >= 0.01 && result.value >= 0.01;
  const rows = results.map((result) => [
    result.name,
    format(result.value),
    `${format(result.low)} to ${format(result.high)}`,
    canCompare(result) ? `${comparison(result.value, ours.value, unit)} the first row` : '',
    ...(rate ? [format(1e6 / result.value)] : []),
  ]);
  const heads = ['Contestant', unit, 'Range', 'This row is', ...(rate ? [rate] : [])];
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

/** A row for each workload that has a `summary`: our figure, compared with the peers it names. */
export function summary(measured) {
  const rows = measured
    .filter(({ workload }) => workload.summary)
    .map(({ workload: { summary, unit = 'ns' }, results }) => {
      const [ours] = results;
      const comparisons = summary.peers
        .map((peer) => results.find(({ name }) => name === peer))
        .map(({ name, value }) => `${comparison(ours.value, value, unit)} ${name}`);
      return `| ${summary.title} | ${format(ours.value)} ${unit} | ${comparisons.join('; ')} |`;
    });
  return ['| Workload | asyncex | asyncex is |', '| --- | --: | --- |', ...rows].join('\n');
}
