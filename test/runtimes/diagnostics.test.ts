import { describe } from 'vitest';
import { testPrograms, testShapes } from '../diagnostics/using-suite.js';
import { servers } from './servers.js';

describe.each(servers)('$name', ({ name, executable, hasUsing, flags = [] }) => {
  // Bun's stacks do not show that a generator was stepped.
  const unseen = name === 'Bun' ? /minified|ES2016/ : undefined;
  testShapes([executable(), ...flags], hasUsing, unseen);
  if (name.startsWith('Node')) testPrograms(executable(), hasUsing);
});
