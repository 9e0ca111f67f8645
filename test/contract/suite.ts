import type { Row } from './row.js';
import { describeRules } from './rules.js';

const files = import.meta.glob<Row[]>('./rows/*.ts', { eager: true, import: 'default' });

/** Declares the tests of every rule for every row. */
export function describeContract() {
  Object.values(files).flat().forEach(describeRules);
}
