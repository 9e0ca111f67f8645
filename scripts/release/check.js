// Refuses a release at once, rather than after the install and the build.
import { requireReady } from './ready.js';

requireReady();
