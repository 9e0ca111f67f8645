export { AsyncContext, type ContextOptions } from './context.js';
export { AsyncContextThread, type ContextThreadOptions } from './context-thread.js';
export { InvalidStateError, TimeoutError } from '@asyncex/core';
