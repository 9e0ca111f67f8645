import { runJob } from './lib/jobs.js';

export const config = { matcher: '/proxy' };

export async function proxy(request) {
  return new Response(await runJob(Object.fromEntries(request.nextUrl.searchParams)));
}
