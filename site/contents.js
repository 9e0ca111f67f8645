// The manual's pages in reading order. Each entry is a title for the sidebar and a file's path.

const packagePage = (name) => `packages/${name}/README.md`;

export const contents = {
  'Getting started': {
    Introduction: 'README.md',
    'Guarding a service': 'docs/guides/service.md',
    'Building a pipeline': 'docs/guides/pipeline.md',
    'A crawler': 'docs/guides/crawler.md',
    'Calling an API with limits': 'docs/guides/api-limits.md',
    'Signals, timeouts and guards': 'docs/waiting.md',
    'Common mistakes': 'docs/common-mistakes.md',
    Recipes: 'docs/recipes.md',
  },
  'The ten primitives': {
    Lock: packagePage('lock'),
    Semaphore: packagePage('semaphore'),
    'Reader-writer lock': packagePage('reader-writer-lock'),
    'Producer/consumer queue': packagePage('producer-consumer-queue'),
    'Lazy value': packagePage('lazy'),
    'Manual-reset event': packagePage('manual-reset-event'),
    'Auto-reset event': packagePage('auto-reset-event'),
    'Countdown event': packagePage('countdown-event'),
    Monitor: packagePage('monitor'),
    'Condition variable': packagePage('condition-variable'),
  },
  Helpers: {
    'Keyed lock': packagePage('keyed-lock'),
    'Maps and task helpers': packagePage('tasks'),
    'Rate limiter': packagePage('rate-limiter'),
    Barrier: packagePage('barrier'),
    Contexts: packagePage('context'),
    'Your own primitive': packagePage('core'),
  },
  Threads: {
    'Using worker threads': 'docs/threads.md',
    'Threads API': packagePage('threads'),
  },
  Redis: {
    'Locks on Redis': 'docs/redis.md',
    'A queue on Redis': 'docs/redis-queue.md',
    'A rate limiter on Redis': 'docs/redis-rate-limiter.md',
    'Redis API': packagePage('redis'),
  },
  Diagnostics: {
    'Finding deadlocks and hangs': 'docs/diagnostics.md',
    'Diagnostics API': packagePage('diagnostics'),
  },
  'Adopting asyncex': {
    'From other libraries': 'docs/from-other-libraries.md',
    'From AsyncEx': 'docs/from-asyncex.md',
    Compatibility: 'docs/compatibility.md',
    Performance: 'docs/performance.md',
    Benchmarks: 'docs/benchmarks.md',
  },
  Internals: {
    Contributing: 'CONTRIBUTING.md',
    Architecture: 'docs/internals/architecture.md',
    'Thread internals': 'docs/internals/threads.md',
    'Redis internals': 'docs/internals/redis.md',
    'Keys in Redis': 'docs/internals/redis-keys.md',
    Testing: 'docs/internals/testing.md',
    'Running the benchmarks': 'bench/README.md',
  },
};
