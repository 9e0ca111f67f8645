import { fork } from 'node:child_process';
import { once } from 'node:events';
import { installNode } from '../../scripts/node-versions.js';
import { entrantsOf } from './baseline.js';

const TURNS = 6;

function executableFor({ node }) {
  return !node || parseInt(process.versions.node) >= node ? process.execPath : installNode(node);
}

/** Starts a contestant's process, and resolves once it is warm. */
async function start(workload, { name, key, suiteUrl }) {
  const child = fork(new URL('contestant.js', import.meta.url), [suiteUrl, workload.id, key], {
    execPath: executableFor(workload),
    execArgv: ['--expose-gc'],
  });
  const closed = once(child, 'close');
  async function reply() {
    const [message] = await Promise.race([once(child, 'message'), closed.then(() => [])]);
    if (message === 'ready' || Number.isFinite(message)) return message;
    throw new Error(`${workload.id}: ${name} gave no figure`);
  }
  await reply();
  return {
    name,
    sample: () => (child.send('sample'), reply()),
    stop: () => (child.connected && child.send('stop'), closed),
  };
}

/** Gives each contestant a new process, and has them take turns. */
async function runRound(workload, entrants, record) {
  const contestants = [];
  try {
    for (const entrant of entrants) contestants.push(await start(workload, entrant));
    // Short turns, so that a slow spell of the machine falls on all of them alike.
    for (let turn = 0; turn < (workload.operations ? TURNS : 1); turn++) {
      for (const { name, sample } of contestants) record(name, await sample());
    }
  } finally {
    await Promise.all(contestants.map(({ stop }) => stop()));
  }
}

/** Each contestant's figure and its range, over interleaved rounds. */
export async function measure(workload, rounds) {
  const entrants = entrantsOf(workload);
  const names = entrants.map(({ name }) => name);
  const figures = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < Math.min(rounds, workload.rounds ?? rounds); round++) {
    const order = entrants.map((_, i) => entrants[(i + round) % entrants.length]);
    await runRound(workload, order, (name, figure) => figures[name].push(figure));
  }
  return names.map((name) => {
    const sorted = figures[name].sort((a, b) => a - b);
    // A busy neighbour only ever adds time to a loop, so its faster turns are the truer ones.
    const value = sorted[Math.floor(sorted.length * (workload.operations ? 0.25 : 0.5))];
    const upperQuartile = sorted[Math.floor(sorted.length * 0.75)];
    return { name, value, upperQuartile, low: sorted[0], high: sorted.at(-1) };
  });
}
