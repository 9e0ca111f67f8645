import { runAsWorker } from 'synckit';
import { echo } from './jobs.js';

runAsWorker(echo);
