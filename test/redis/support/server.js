// A real redis-server on loopback, for the tests and the benchmarks.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const host = '127.0.0.1';

export async function freePort() {
  const listener = createServer().listen(0, host);
  await once(listener, 'listening');
  const { port } = listener.address();
  await new Promise((resolve) => listener.close(resolve));
  return port;
}

function untilReady(child) {
  return new Promise((resolve, reject) => {
    let log = '';
    child.stdout.on('data', (chunk) => {
      if ((log += chunk).includes('Ready to accept connections')) resolve();
    });
    child.on('close', () => reject(new Error(`redis-server did not start:\n${log}`)));
    child.on('error', (cause) => {
      const advice = '`apt-get install redis-server` on Debian, `brew install redis` on macOS';
      reject(new Error(`This needs redis-server on the PATH. Install it: ${advice}`, { cause }));
    });
  });
}

/** Starts a server without persistence, unless `settings` turn it on. */
export async function startServer(...settings) {
  const port = await freePort();
  const directory = mkdtempSync(join(tmpdir(), 'asyncex-redis-'));
  const args = ['--bind', host, '--port', `${port}`, '--dir', directory, '--save', '', ...settings];
  let child;
  const killNow = () => child.kill('SIGKILL');
  const server = {
    port,
    async start() {
      child = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] });
      await untilReady(child);
    },
    freeze: () => child.kill('SIGSTOP'),
    thaw: () => child.kill('SIGCONT'),
    /** A crash. `start` brings it back on the same port, with the same files. */
    async kill() {
      if (killNow()) await once(child, 'exit');
    },
    async stop() {
      await server.kill();
      process.off('exit', killNow);
      rmSync(directory, { recursive: true, force: true });
    },
  };
  process.on('exit', killNow);
  await server.start().catch(async (error) => {
    rmSync(directory, { recursive: true });
    throw error;
  });
  return server;
}
