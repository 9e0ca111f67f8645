import { typedJob } from '../common/typed-job.ts';

await typedJob();
document.title = 'done';
