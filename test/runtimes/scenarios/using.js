// Loaded only where the runtime itself parses `using`.
import { AsyncLock } from 'asyncex';
import { failureOf, same } from './check.js';

export default {
  async 'native `using` releases, and refuses a missing await'() {
    const lock = new AsyncLock();
    {
      using guard = await lock.lock();
      same([guard.isHeld, lock.isLocked], [true, true]);
    }
    same(lock.isLocked, false);
    const forget = () => {
      using _forgotten = lock.lock();
    };
    same(await failureOf(forget), 'TypeError');
  },
};
