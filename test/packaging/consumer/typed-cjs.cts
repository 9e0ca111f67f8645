import { AsyncLock, type Lockable } from '@asyncex/lock';
import { AsyncSemaphore } from '@asyncex/semaphore';

export const lock = new AsyncLock();

export async function holds(lockable: Lockable = new AsyncSemaphore(1)): Promise<boolean> {
  using guard = await lockable.lock();
  return guard.isHeld;
}
