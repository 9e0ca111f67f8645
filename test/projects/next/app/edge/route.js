import { runJob } from '../../lib/jobs.js';

export const runtime = 'edge';

export async function GET(request) {
  return new Response(await runJob(Object.fromEntries(request.nextUrl.searchParams)));
}
