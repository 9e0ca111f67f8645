// What the asyncex packages need of each other. Not for users: it can change in any release.
export {
  badArgument,
  badNumber,
  checkChoice,
  checkCount,
  checkMethods,
  checkOptions,
  checkType,
} from './checks.js';
export { cancelled, CodedError, timedOut } from './errors.js';
export { ASYNC_DISPOSE, callHolding, DISPOSE, ReleaseOnce, withGuard } from './guard.js';
export { Heap } from './heap.js';
export { describe, INSPECT, type InspectArguments } from './inspect.js';
export { LEND, type Lender, type Loan } from './loan.js';
export { OBSERVER, observer, type Claim, type Claimant, type Observer } from './observer.js';
export { checkWaitOptions, throwIfAborted, type CheckedWaitOptions } from './options.js';
export { Primitive } from './primitive.js';
export { KIND, labelOf, QueueGroup } from './queue-group.js';
export { Watch } from './watch.js';
