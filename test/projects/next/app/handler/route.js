import { runJob } from '../../lib/jobs.js';

export async function GET(request) {
  return new Response(await runJob(Object.fromEntries(request.nextUrl.searchParams)));
}
