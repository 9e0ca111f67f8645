export { DeferralManager } from './deferral-manager.js';
export { DelayedExecutor } from './delayed-executor.js';
export { firstMatch } from './first-match.js';
export { mapConcurrent, type MapConcurrentOptions } from './map-concurrent.js';
export { orderByCompletion } from './order-by-completion.js';
export { PauseTokenSource, type PauseToken } from './pause-token-source.js';
export { waitFor } from './wait-for.js';
export { byPriority, lifo, TimeoutError, TooManyWaitersError } from '@asyncex/core';
export type { Guard, PrimitiveOptions, Waiter, WaitOptions, WaitOrder } from '@asyncex/core';
