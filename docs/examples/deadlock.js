import { setTimeout as sleep } from 'node:timers/promises';
import { AsyncLock } from 'asyncex';

const checking = { balance: 100, lock: new AsyncLock({ name: 'checking' }) };
const savings = { balance: 100, lock: new AsyncLock({ name: 'savings' }) };

function transfer(from, to, amount) {
  return from.lock.withLock(async function debit() {
    await sleep(10); // a database call
    await to.lock.withLock(function credit() {
      from.balance -= amount;
      to.balance += amount;
    });
  });
}

transfer(checking, savings, 30).then(() => console.log('saved'));
transfer(savings, checking, 20).then(() => console.log('withdrawn'));

await sleep(2000); // a server would stay up, with two requests that never end
