import { runJob } from '../../lib/jobs.js';

export default async function handler(request, response) {
  response.send(await runJob(request.query));
}
