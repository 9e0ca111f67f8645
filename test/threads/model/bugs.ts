// Faults planted in the real source, each with the scenario that must find it and what it reports.
const line = 'threads/src/memory/wait-list.ts';
const attachment = 'threads/src/runtime/attachment.ts';
const waitQueue = 'threads/src/runtime/wait-queue.ts';
const sleeps = /sleeps for ever/;

export const bugs = {
  'the lock is taken by a load and a store': {
    file: 'threads/src/memory/lock-word.ts',
    correct: 'const seen = Atomics.compareExchange(this.#words, HOLDER, FREE, this.#self);',
    faulty: `const seen = Atomics.load(this.#words, HOLDER);
      if (seen === FREE) Atomics.store(this.#words, HOLDER, this.#self);`,
    scenario: 'lock: blocking against blocking',
    violation: /Two threads hold the lock/,
  },
  'a waiter does not try again between arming and sleeping': {
    file: waitQueue,
    correct: 'if (this.#take(request, seat, true)) return true;',
    faulty: '',
    scenario: 'lock: blocking against blocking',
    violation: sleeps,
  },
  'only a waiter that has a seat stops the keep-alive': {
    file: waitQueue,
    correct: 'if (this.#isKeepingAlive) this.#leaveList();',
    faulty: 'if (this.#joinedAt >= 0) this.#leaveList();',
    scenario: 'manual-reset event: two async waits on one thread',
    violation: /never exits/,
  },
  'a waker does not change the futex word': {
    file: line,
    correct: 'Atomics.add(this.#words, this.futexIndexOf(seat), 1);',
    faulty: '',
    scenario: 'lock: async against async',
    violation: sleeps,
  },
  'a waiter that leaves keeps its wake-up': {
    file: waitQueue,
    correct: 'if (this.#rule.isOpen?.()) this.#list.wake(false);',
    faulty: '',
    scenario: 'semaphore: one release for two waiters',
    violation: sleeps,
  },
  'a waker lowers the hint before it wakes anyone': {
    file: line,
    correct: 'let wanted =',
    faulty: 'this.#lower(SLEEPERS_HINT, hint); let wanted =',
    scenario: 'frozen: in a wake, which another waker makes good',
    violation: sleeps,
  },
  'a spin lock guards the line': {
    file: line,
    correct: 'const ticket = Atomics.add(this.#words, this.#base + NEXT_TICKET, 1);',
    faulty: `while (Atomics.exchange(this.#words, this.#base + 3, 1));
      const ticket = Atomics.add(this.#words, this.#base + NEXT_TICKET, 1);
      Atomics.store(this.#words, this.#base + 3, 0);`,
    scenario: 'frozen: in a wait or cancel, while another waits, cancels and wakes',
    violation: /never finishes/,
  },
  'a thread blocks without stepping aside': {
    file: waitQueue,
    correct: 'this.#thread.heartbeat.stepAside();',
    faulty: '',
    scenario: 'auto-reset event: a blocking call behind its own async wait',
    violation: sleeps,
  },
  'a cancelled wait keeps the set that it was sent': {
    file: 'threads/src/memory/notifications.ts',
    correct: 'if (this.collect(seat)) this.signal();',
    faulty: 'this.collect(seat);',
    scenario: 'auto-reset event: an async timeout against a set',
    violation: /A set was lost/,
  },
  "nobody finishes a dead thread's entry in the ledger": {
    file: 'threads/src/memory/ledger.ts',
    correct: 'Atomics.compareExchange(words, turnIndex(slot), turn, turn + 1);',
    faulty: '',
    scenario: 'killed: on a semaphore',
    violation: /The count is wrong/,
  },
  'a reclaimer does not adopt the slot first': {
    file: attachment,
    correct: 'if (Atomics.compareExchange(this.words, index, dead, this.#self) !== dead) continue;',
    faulty: '',
    scenario: 'killed: with two reclaimers, and its slot taken again',
    violation: /A live holder was reclaimed/,
  },
  'a thread that ends keeps its holds': {
    file: 'threads/src/runtime/thread.ts',
    correct: 'attachment.abandon();',
    faulty: '',
    scenario: 'exit: with the lock, against a blocking wait',
    violation: sleeps,
  },
  'a thread that ends wakes nobody': {
    file: attachment,
    correct: 'for (const line of this.lines) line.forceWakeAll();',
    faulty: '',
    scenario: 'exit: with the lock, against an async wait',
    violation: sleeps,
  },
  'a thread that ends gives its slot back before it frees its holds': {
    file: attachment,
    correct: 'this.#clear(this.slot);',
    faulty: `Atomics.store(this.words, this.#ownerIndex(this.slot), NOBODY);
      this.#clear(this.slot);`,
    scenario: 'exit: while its slot is taken again',
    violation: /this thread holds it/,
  },
  'a thread closes without ending its waits': {
    file: 'threads/src/runtime/primitive.ts',
    correct: 'if (this.waiterCount > 0) {',
    faulty: 'if (false) {',
    scenario: 'close: with a wait pending, against a set',
    violation: /never exits|A set was lost/,
  },
  'a beat does nothing': {
    file: 'threads/src/runtime/heartbeat.ts',
    correct: '.then(() => this.#beat())',
    faulty: '.then(() => {})',
    scenario: 'frozen: before a wake, which the heartbeat makes good',
    violation: sleeps,
  },
  'a queue fails before its error is written': {
    file: 'threads/src/memory/completion.ts',
    correct: 'if (record) this.#write(slot, record);',
    faulty: `if (record) Atomics.compareExchange(words, this.#base, OPEN, slot + 1);
      if (record) this.#write(slot, record);`,
    scenario: 'queue: two threads fail it at once',
    violation: /The error arrived in part/,
  },
  'a buffer that has left the ring is taken for a spare': {
    file: 'threads/src/memory/ring.ts',
    correct: 'isSwapped ||= Atomics.load(words, this.#bufferAt(offered) + MARK) !== offer;',
    faulty: '',
    scenario: 'killed: in an enqueue, and its slot taken again',
    violation: /A buffer is in two places/,
  },
};
