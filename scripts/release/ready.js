// Whether this commit may be released. It needs nothing installed, so it can run before the setup.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../packages.js';
import { git, isGitCheckout } from './git.js';
import { npm } from './npm.js';

export function stop(message) {
  console.error(message);
  process.exit(1);
}

/** The commit to release and its tag. Ends the process if the checkout is not ready. */
export function requireReady() {
  if (!isGitCheckout()) stop('Cannot release: this is not a git checkout.');
  const changes = git('status', '--porcelain', '--untracked-files=normal');
  if (changes) stop(`Cannot release with uncommitted changes. Commit or remove them:\n${changes}`);

  const pending = readdirSync(join(root, '.changeset')).filter(
    (file) => file.endsWith('.md') && file !== 'README.md',
  );
  if (pending.length > 0) {
    stop(
      `Cannot release with pending changesets: ${pending.join(', ')}.\n` +
        'Run `npx changeset version` and commit the result.',
    );
  }

  const commit = git('rev-parse', 'HEAD');
  const tag = `v${JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).version}`;
  const isTagged = git('tag', '--list', tag) !== '';
  if (isTagged && git('rev-parse', `refs/tags/${tag}^{commit}`) !== commit) {
    stop(`Cannot release: ${tag} is another commit. Add a changeset for a new version.`);
  }

  // npm would publish nothing and report success, and the commit would be tagged.
  if (npm(['config', 'get', 'dry-run']).stdout.trim() === 'true') {
    stop('A release has no dry run. `npm run pack` shows what the packages hold.');
  }
  return { commit, tag, isTagged };
}
