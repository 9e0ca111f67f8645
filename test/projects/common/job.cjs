// The library's main job. It needs nothing from its host, not even a timer, so it runs anywhere.

function check(what, actual, expected) {
  if (String(actual) !== expected) throw new Error(`${what}: expected ${expected}; got ${actual}`);
}

/** Three tasks contend for the lock, and each yields while it holds it. */
exports.contend = async (lock) => {
  const log = [];
  const tasks = ['a', 'b', 'c'].map((name) =>
    lock.withLock(async () => {
      log.push(`+${name}`);
      await undefined;
      log.push(`-${name}`);
    }),
  );
  check('waiters', lock.waiterCount, '2');
  await Promise.all(tasks);
  check('holds', log, '+a,-a,+b,-b,+c,-c');
  check('locked', lock.isLocked, 'false');
};

/** Five items pass through a queue that has room for two. */
exports.pipe = async (queue) => {
  const sent = Promise.all([1, 2, 3, 4, 5].map((item) => queue.enqueue(item)));
  check('queued', queue.count, '2');
  const completed = sent.then(() => queue.completeAdding());
  const received = [];
  for await (const item of queue) received.push(item);
  await completed;
  check('received', received, '1,2,3,4,5');
};

exports.mainJob = async ({ AsyncLock, AsyncProducerConsumerQueue }) => {
  await exports.contend(new AsyncLock());
  await exports.pipe(new AsyncProducerConsumerQueue({ maxCount: 2 }));
};
