// The contract suite, for the rows of the packages that are mutated.
import conditions from '../contract/rows/conditions.js';
import helpers from '../contract/rows/helpers.js';
import locks from '../contract/rows/locks.js';
import queues from '../contract/rows/queues.js';
import signals from '../contract/rows/signals.js';
import tasks from '../contract/rows/tasks.js';
import { describeRules } from '../contract/rules.js';

for (const row of [...locks, ...signals, ...conditions, ...queues, ...helpers, ...tasks])
  describeRules(row);
