/** The packages to mutate: the core, the ten primitives and the tasks package. */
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
  'tasks',
];
