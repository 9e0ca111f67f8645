import { startServer } from './server.js';

/** Says once what to install, in place of failing every test. */
export async function setup() {
  await (await startServer()).stop();
}
