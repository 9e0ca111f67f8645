// One contestant of one workload, in a process of its own so that no other's code shapes what the
// compiler does with it. It says when it is warm, then sends a figure each time it is asked.
import { on } from 'node:events';
import { Bench } from 'tinybench';

const [suiteUrl, id, name] = process.argv.slice(2);
const { default: workloads } = await import(suiteUrl);
const workload = workloads.find((each) => each.id === id);
const contestant = await workload.contestants[name]();

async function nanosecondsPerOperation(time, iterations) {
  const bench = new Bench({ time, iterations, warmup: false, throws: true });
  const [task] = await bench.add(name, contestant.run, { async: true }).run();
  // The mean, because the median would leave out the calls that pay for garbage collection.
  return (task.result.latency.mean * 1e6) / workload.operations;
}

try {
  if (contestant.run) await nanosecondsPerOperation(300, 3);
  process.send('ready');
  for await (const [request] of on(process, 'message')) {
    if (request === 'stop') break;
    process.send(await (contestant.measure?.() ?? nanosecondsPerOperation(40, 1)));
  }
} finally {
  await contestant.close?.();
}
process.exit();
