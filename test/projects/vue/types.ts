// Vue maps the type of what it stores, and a mapped class has no private members.
import { AsyncConditionVariable, AsyncLock, AsyncProducerConsumerQueue, type Guard } from 'asyncex';
import { SharedLock } from 'asyncex/threads';
import { reactive, ref } from 'vue';

const state = reactive({
  lock: new AsyncLock(),
  queue: new AsyncProducerConsumerQueue<number>(),
  shared: new SharedLock(),
});

export const lock: AsyncLock = state.lock;
export const queue: AsyncProducerConsumerQueue<number> = state.queue;
export const shared: SharedLock = state.shared;
export const guard: Guard = ref(await lock.lock()).value;
export const condition = new AsyncConditionVariable(state.lock);

// @ts-expect-error The types are still told apart.
export const wrong: AsyncLock = state.shared;
