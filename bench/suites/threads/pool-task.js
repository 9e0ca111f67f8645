import * as threads from '@asyncex/threads';

export default async function openAndClose(handle) {
  const primitive = threads[handle.kind].from(handle);
  await primitive.withLock(() => {});
  primitive.close();
}

export function heapUsed() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}
