// Publishes each package that npm's configured registry lacks, then tags the commit.
import { git } from './git.js';
import { npm } from './npm.js';
import { requireReady, stop } from './ready.js';
import { stage } from './stage.js';

if (process.argv.length > 2) stop("A release takes no arguments. It follows npm's configuration.");
const { commit, tag, isTagged } = requireReady();

/** Whether an earlier run got this far. One version must not be a mix of two commits. */
function isPublished({ name, version }) {
  const { status, stdout, stderr } = npm(['view', `${name}@${version}`, '--json']);
  const answer = stdout.trim() ? [JSON.parse(stdout)].flat()[0] : undefined;
  if (answer?.error?.code === 'E404' || (status === 0 && !answer)) return false;
  if (status !== 0) stop(`Cannot tell whether ${name}@${version} is published.\n${stderr}`);
  if (answer.gitHead !== commit) {
    stop(
      `Cannot release: ${name}@${version} was published from another commit ` +
        `(${answer.gitHead ?? 'unknown'}). Finish from that one, or add a changeset for a new version.`,
    );
  }
  return true;
}

const { staged } = stage({ commit });
const missing = staged.filter((pkg) => !isPublished(pkg));
const done = staged.length - missing.length;
if (done > 0) console.log(`${done} of ${staged.length} packages are already published.`);

for (const { name, path } of missing) {
  // npm keeps the terminal, to ask for a one-time password.
  const args = ['publish', path, '--access=public', '--loglevel=warn'];
  if (npm(args, { stdio: 'inherit' }).status !== 0) {
    stop(`Could not publish ${name}. Run \`npm run release\` again to go on from there.`);
  }
}

if (!isTagged) git('tag', '--annotate', `--message=${tag}`, tag, commit);
console.log(`Released ${tag}. Push it with \`git push --follow-tags\`.`);
