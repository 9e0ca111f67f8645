import { inspect } from 'node:util';
import { AsyncAutoResetEvent } from '@asyncex/auto-reset-event';
import { WaitQueue } from '@asyncex/core';
import { AsyncCountdownEvent } from '@asyncex/countdown-event';
import { AsyncLazy } from '@asyncex/lazy';
import { AsyncManualResetEvent } from '@asyncex/manual-reset-event';
import { AsyncSemaphore } from '@asyncex/semaphore';
import { deferred } from '../../support/async.js';
import type { Row } from '../row.js';

const event = (primitive, open) => ({
  primitive,
  wait: (options) => primitive.wait(options),
  open: () => primitive[open](),
  isOpen: () => primitive.isSet,
  tryTake: primitive.tryWait && (() => primitive.tryWait()),
});

export default [
  {
    name: 'WaitQueue.wait',
    create(options) {
      let tokens = 0;
      const queue = new WaitQueue({ canGrant: () => tokens > 0, grant: () => tokens-- }, options);
      return {
        primitive: queue,
        wait: (options) => queue.wait(undefined, options),
        open() {
          tokens++;
          queue.serve();
        },
        isOpen: () => tokens > 0,
        tryTake: () => queue.tryWait(),
      };
    },
  },
  {
    name: 'AsyncSemaphore.wait',
    create(options) {
      const semaphore = new AsyncSemaphore(0, options);
      return { ...event(semaphore, 'release'), isOpen: () => semaphore.currentCount > 0 };
    },
  },
  {
    name: 'AsyncAutoResetEvent.wait',
    create: (options) => event(new AsyncAutoResetEvent(false, options), 'set'),
  },
  {
    name: 'AsyncManualResetEvent.wait',
    freesAll: true,
    create: (options) => event(new AsyncManualResetEvent(false, options), 'set'),
  },
  {
    name: 'AsyncCountdownEvent.wait',
    freesAll: true,
    create: (options) => event(new AsyncCountdownEvent(1, options), 'signal'),
  },
  {
    name: 'AsyncLazy.get',
    freesAll: true,
    opensLater: true,
    create(options) {
      const value = deferred();
      const lazy = new AsyncLazy(() => value.promise, options);
      return {
        primitive: lazy,
        wait: (options) => lazy.get(options),
        open() {
          lazy.start();
          value.resolve('made');
        },
        isOpen: () => inspect(lazy).includes('fulfilled'),
      };
    },
  },
] satisfies Row[];
