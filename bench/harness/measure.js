import { fork } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const node24 = fileURLToPath(new URL('../node_modules/node-24/bin/node', import.meta.url));

function executableFor({ node, id }) {
  if (!node || parseInt(process.versions.node) >= node) return process.execPath;
  if (existsSync(node24)) return node24;
  throw new Error(`${id} needs Node ${node}: run the benchmarks on it, or on Linux x64`);
}

async function measureOnce(workload, name) {
  const child = fork(
    new URL('contestant.js', import.meta.url),
    [workload.suiteUrl, workload.id, name],
    { execPath: executableFor(workload), execArgv: ['--expose-gc'] },
  );
  let figure;
  child.on('message', (message) => (figure = message));
  await once(child, 'close');
  if (!Number.isFinite(figure)) throw new Error(`${workload.id}: ${name} gave no figure`);
  return figure;
}

/** Each contestant's figure and its range, over interleaved rounds. */
export async function measure(workload, rounds) {
  const names = Object.keys(workload.contestants);
  const figures = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < Math.min(rounds, workload.rounds ?? rounds); round++) {
    // Each round starts with another contestant, so none always follows the same one.
    for (let i = 0; i < names.length; i++) {
      const name = names[(i + round) % names.length];
      figures[name].push(await measureOnce(workload, name));
    }
  }
  return names.map((name) => {
    const sorted = figures[name].sort((a, b) => a - b);
    // A busy neighbour only ever adds time to a loop, so its best round is its truest.
    const value = sorted[workload.operations ? 0 : sorted.length >> 1];
    return { name, value, low: sorted[0], high: sorted.at(-1) };
  });
}
