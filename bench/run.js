import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, type } from 'node:os';
import { parseArgs } from 'node:util';
import { prepareBaseline } from './harness/baseline.js';
import { chart } from './harness/chart.js';
import { measure } from './harness/measure.js';
import { figures, summary, verdicts } from './harness/report.js';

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
    const { default: suite } = await import(new URL(file, suites));
    workloads.push(...suite.map((workload) => ({ ...workload, file })));
  }
  return workloads;
}

/** Replaces the part of a page that lies between the benchmark's two marks. */
function fill(path, text) {
  const page = new URL(`../${path}`, import.meta.url);
  const [before, , after] = readFileSync(page, 'utf8').split(/<!-- \/?bench -->/);
  writeFileSync(page, `${before}<!-- bench -->\n\n${text.trim()}\n\n<!-- /bench -->${after}`);
}

function writeDocs(measured) {
  const machine = `${cpus()[0].model}, ${availableParallelism()} cores, ${type()}`;
  const setting = `Measured on ${machine}, Node ${process.versions.node}, in up to ${rounds} rounds.\n`;
  const tables = measured.map(({ workload, results }) => figures(workload, results));
  fill('docs/benchmarks.md', [setting, ...tables].join('\n'));
  for (const path of ['docs/performance.md', 'README.md']) fill(path, summary(measured));
  writeFileSync(new URL('../docs/performance.svg', import.meta.url), chart(measured));
}

const all = await loadWorkloads();
const chosen = all.filter(
  ({ id }) => words.length === 0 || words.some((word) => id.includes(word)),
);
if (chosen.length === 0) {
  throw new Error(`No workload matches. The ids are: ${all.map(({ id }) => id).join(', ')}`);
}

prepareBaseline();
const measured = [];
for (const workload of chosen) {
  const results = await measure(workload, rounds);
  console.log(`${figures(workload, results)}\n${verdicts(workload, results)}`);
  measured.push({ workload, results });
}
// Published figures all come from one run.
if (words.length === 0) writeDocs(measured);
