import { WaitQueue } from '@asyncex/core';
import { checkModel } from './harness/check.js';
import { failure, Model } from './harness/model.js';

/** A rule that uses every hook: requests cost tokens, and some are pinned, throw or give back. */
function createRule(serve) {
  const state = { tokens: 0, waiters: [], calls: [] };
  const rule = {
    canGrant: ({ cost }) => cost <= state.tokens,
    grant({ id, cost, kind }) {
      if (kind === 'throws') throw failure('Refusal');
      state.tokens -= cost;
      state.calls.push(`grant ${id}`);
      return `granted ${id}`;
    },
    onWait({ id }, waiter) {
      state.waiters.push(waiter);
      state.calls.push(`wait ${id}`);
    },
    onLeave({ id, kind }) {
      state.calls.push(`leave ${id}`);
      if (kind !== 'refunds') return;
      state.tokens++;
      serve();
    },
    isPinned: ({ kind }) => kind === 'pinned' && !state.isEnding,
  };
  return { state, rule };
}

class WaitQueueModel extends Model {
  constructor(
    readonly rule,
    settings,
  ) {
    super(settings);
  }

  wait(request, options) {
    return this.ask(this.#request(request), options);
  }

  tryWait(request) {
    return this.tryAsk(this.#request(request));
  }

  #request(request) {
    const { rule } = this;
    return {
      canGo: () => rule.canGrant(request),
      go: () => rule.grant(request),
      onQueue: (waiter) => rule.onWait(request, waiter),
      onLeave: () => rule.onLeave(request),
      get isPinned() {
        return rule.isPinned(request);
      },
    };
  }
}

function subjectOf(Queue, options) {
  const { state, rule } = createRule(() => queue.serve());
  const queue = new Queue(rule, options);
  return {
    queue,
    state,
    get waiterCount() {
      return queue.waiterCount;
    },
    cancelWaiters(reason) {
      state.isEnding = reason === 'the end';
      return queue.cancelWaiters(reason);
    },
  };
}

const request = (pick) => ({
  id: pick.serial(),
  cost: pick.of(1, 1, 2, 3, 0),
  kind: pick.of('plain', 'plain', 'plain', 'pinned', 'throws', 'refunds'),
});

for (const order of ['fifo', 'lifo', 'byPriority'] as const) {
  checkModel(`WaitQueue (${order})`, {
    orders: [order],
    product: (options) => subjectOf(WaitQueue, options),
    model: (settings) => subjectOf(WaitQueueModel, settings),
    observe: ({ state }) => [state.tokens, state.calls.splice(0).sort()],
    actions: {
      wait: { weight: 14, run: ({ queue }, pick) => queue.wait(request(pick), pick.options()) },
      tryWait: ({ queue }, pick) => queue.tryWait(request(pick)),
      serve: {
        weight: 4,
        run({ queue, state }, pick) {
          state.tokens += pick.of(1, 2, 5, 0);
          queue.serve();
        },
      },
      wake: { weight: 1, run: ({ queue }, pick) => queue.wake(pick.of(1, 1, 2, 0, undefined)) },
      cancel({ queue, state }, pick) {
        const waiter = pick.recent(state.waiters, 'waiter');
        return waiter && queue.cancel(waiter, 'withdrawn');
      },
    },
  });
}
