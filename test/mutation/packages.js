/** The packages to mutate: the core, the ten primitives, the keyed lock, the limiter and tasks. */
export const PACKAGES = [
  'core',
  'lock',
  'semaphore',
  'manual-reset-event',
  'auto-reset-event',
  'countdown-event',
  'condition-variable',
  'monitor',
  'reader-writer-lock',
  'lazy',
  'producer-consumer-queue',
  'keyed-lock',
  'rate-limiter',
  'tasks',
];
