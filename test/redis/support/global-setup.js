import { buildRelease, RELEASES } from '../../../scripts/releases.js';
import { installOldestServer, startServer } from './server.js';

export async function setup() {
  // Without a server, this says once what to install, in place of failing every test.
  await (await startServer()).stop();
  installOldestServer();
  // Before the test files start, or two of them would build into one directory at once.
  for (const commit of RELEASES) buildRelease(commit);
}
