import { createElement } from 'react';
import { runJob } from '../../lib/jobs.js';

export default async function Page({ searchParams }) {
  return createElement('output', null, await runJob(await searchParams));
}
