import { DeferralManager, firstMatch, mapAll, PauseTokenSource, waitFor } from '@asyncex/tasks';
import { deferred } from '../../support/async.js';
import { withOptions, type Row } from '../row.js';

/** The row of a function that waits for work, which `open` finishes. */
export const awaitingWork = (name, wait, traits = {}): Row => ({
  name,
  freesAll: true,
  opensLater: true,
  isStandalone: true,
  ...traits,
  create() {
    const work = deferred();
    return {
      wait: (options) => wait(work.promise, options),
      open: () => work.resolve((work.isDone = true)),
      isOpen: () => !!work.isDone,
    };
  },
});

export default [
  {
    name: 'PauseToken.waitWhilePaused',
    freesAll: true,
    create(options) {
      const source = Object.assign(new PauseTokenSource(options), { isPaused: true });
      return {
        primitive: source,
        wait: (options) => source.token.waitWhilePaused(options),
        open: () => (source.isPaused = false),
        isOpen: () => !source.token.isPaused,
      };
    },
  },
  {
    name: 'DeferralManager.waitForDeferrals',
    freesAll: true,
    create(options) {
      const manager = new DeferralManager(options);
      const deferral = manager.getDeferral();
      return {
        primitive: manager,
        wait: (options) => manager.waitForDeferrals(options),
        open: () => deferral.release(),
        isOpen: () => !deferral.isHeld,
      };
    },
  },
  awaitingWork(
    'mapAll',
    (work, options) =>
      mapAll(
        [work],
        (item, signal) => waitFor(item, { signal }),
        withOptions(options, { concurrency: 1 }),
      ),
    { forgets: true },
  ),
  awaitingWork('waitFor', waitFor),
  // It starts its work itself, so the work cannot be done before it waits.
  awaitingWork(
    'firstMatch',
    (work, options) => firstMatch([(signal) => waitFor(work, { signal })], Boolean, options),
    {
      forgets: true,
    },
  ),
] satisfies Row[];
