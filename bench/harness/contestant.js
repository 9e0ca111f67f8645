// Measures one contestant of one workload, in a process of its own so that no other's code shapes
// what the compiler does with it. Sends the figure to the parent.
import { Bench } from 'tinybench';

const [suiteUrl, id, name] = process.argv.slice(2);
const { default: workloads } = await import(suiteUrl);
const workload = workloads.find((each) => each.id === id);
const contestant = await workload.contestants[name]();

async function nanosecondsPerOperation(run) {
  const limits = { time: 200, iterations: 4, warmupTime: 300, warmupIterations: 4 };
  const [task] = await new Bench({ ...limits, throws: true }).add(name, run, { async: true }).run();
  // The mean, because the median would leave out the samples that pay for garbage collection.
  return (task.result.latency.mean * 1e6) / workload.operations;
}

let figure;
try {
  figure = await (contestant.measure?.() ?? nanosecondsPerOperation(contestant.run));
} finally {
  await contestant.close?.();
}
process.send(figure, () => process.exit());
