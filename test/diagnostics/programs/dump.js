import { once } from 'node:events';
import { enableDiagnostics } from '@asyncex/diagnostics';
import { AsyncLock } from '@asyncex/lock';

enableDiagnostics({ dumpOn: 'SIGUSR2', onReport() {} });
enableDiagnostics({ dumpOn: 'SIGUSR2', onReport() {} });

async function dump() {
  const keepAlive = setInterval(() => {}, 1000);
  process.kill(process.pid, 'SIGUSR2');
  await once(process, 'SIGUSR2');
  clearInterval(keepAlive);
}

const lock = new AsyncLock({ name: 'cache' });
const guard = await lock.lock(); // holder
const next = lock.withLock(() => {}); // waiter
await dump();
guard.release();
await next;
await dump();
