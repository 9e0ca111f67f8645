import jobs from './scenarios/shared-jobs.js';

globalThis.onmessage = async ({ data: [job, data] }) => {
  try {
    globalThis.postMessage({ value: await jobs[job](data) });
  } catch (error) {
    globalThis.postMessage({ error });
  }
};
