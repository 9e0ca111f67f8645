import { installNode, nodeVersions } from '../../scripts/node-versions.js';

// Before the test files start, or two of them would install into one directory at once.
export function setup() {
  for (const major of Object.keys(nodeVersions)) installNode(major);
}
