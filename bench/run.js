import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, type } from 'node:os';
import { parseArgs } from 'node:util';
import { chart } from './harness/chart.js';
import { measure } from './harness/measure.js';
import { report } from './harness/report.js';

const FIGURES_MARK = '<!-- `npm run bench` writes everything below this line. -->';

const { values, positionals: words } = parseArgs({
  options: { rounds: { type: 'string', default: '5' } },
  allowPositionals: true,
});
const rounds = Number(values.rounds);
if (!(Number.isInteger(rounds) && rounds >= 1)) {
  throw new RangeError(`--rounds must be a whole number, 1 or more; got ${values.rounds}`);
}

async function loadWorkloads() {
  const suites = new URL('suites/', import.meta.url);
  const workloads = [];
  for (const file of readdirSync(suites).filter((name) => name.endsWith('.js'))) {
    const suiteUrl = new URL(file, suites).href;
    const { default: suite } = await import(suiteUrl);
    workloads.push(...suite.map((workload) => ({ ...workload, suiteUrl })));
  }
  return workloads;
}

function writeDocs(measured) {
  const page = new URL('../docs/performance.md', import.meta.url);
  const [method] = readFileSync(page, 'utf8').split(FIGURES_MARK);
  const machine = `${cpus()[0].model}, ${availableParallelism()} cores, ${type()}`;
  const setting = `Measured on ${machine}, Node ${process.versions.node}, in up to ${rounds} rounds.\n`;
  const reports = measured.map(({ workload, results }) => report(workload, results));
  writeFileSync(page, [method + FIGURES_MARK + '\n', setting, ...reports].join('\n'));
  writeFileSync(new URL('../docs/performance.svg', import.meta.url), chart(measured));
}

const all = await loadWorkloads();
const chosen = all.filter(
  ({ id }) => words.length === 0 || words.some((word) => id.includes(word)),
);
if (chosen.length === 0) {
  throw new Error(`No workload matches. The ids are: ${all.map(({ id }) => id).join(', ')}`);
}

const measured = [];
for (const workload of chosen) {
  const results = await measure(workload, rounds);
  console.log(report(workload, results));
  measured.push({ workload, results });
}
// Published figures all come from one run.
if (words.length === 0) writeDocs(measured);
