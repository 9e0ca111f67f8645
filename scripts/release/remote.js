// Finds the repository's public address. A remote's URL may hold a token, so it is never printed.
import { git, isGitCheckout } from './git.js';

/** Where each kind of host shows a file, and where it serves the file's bytes. */
const layouts = [
  { host: /^github\.(com|(?!com\.)[\w-]+(\.[\w-]+)+)$/, page: 'blob', raw: 'raw' },
  { host: /^gitlab\.(com|(?!com\.)[\w-]+(\.[\w-]+)+)$/, page: '-/blob', raw: '-/raw' },
  { host: /^bitbucket\.org$/, page: 'src', raw: 'raw' },
];

/**
 * What a remote's URL gives: `url` for `repository` and, if the host's layout is known, the
 * prefixes `page` and `raw`. Nothing for a local path or an ssh alias.
 */
export function parseRemote(text) {
  const scp = /^((?:[^/]*@)?[\w.-]+):(?!\/\/)(.+)$/.exec(text);
  const address = scp ? `ssh://${scp[1]}/${scp[2].replace(/^\//, '')}` : text.replace(/^git\+/, '');
  if (!URL.canParse(address)) return undefined;
  const { protocol, username, host, hostname, pathname } = new URL(address);
  const isWeb = /^https?:$/.test(protocol);
  if (!isWeb && !/^(ssh|git):$/.test(protocol)) return undefined;
  // With an `@` in the path, an unescaped password has run on into it.
  if (!/\.[a-z]+$/i.test(hostname) || pathname.length < 2 || pathname.includes('@'))
    return undefined;

  const layout = layouts.find((each) => each.host.test(hostname.toLowerCase()));
  if (layout) {
    const origin = isWeb ? `${protocol}//${host}` : `https://${hostname.toLowerCase()}`;
    const home = origin + pathname.replace(/(\.git)?\/*$/, '');
    return { url: `git+${home}.git`, page: `${home}/${layout.page}`, raw: `${home}/${layout.raw}` };
  }
  const user = protocol === 'ssh:' && username === 'git' ? 'git@' : '';
  const scheme = protocol === 'git:' ? protocol : `git+${protocol}`;
  const path = scp && !scp[2].startsWith('/') ? `:${pathname.slice(1)}` : pathname;
  return { url: `${scheme}//${user}${host}${path}` };
}

function remoteUrl() {
  const names = isGitCheckout() ? git('remote').split('\n').filter(Boolean) : [];
  const name = names.length === 1 ? names[0] : names.find((each) => each === 'origin');
  return name && git('remote', 'get-url', '--', name);
}

/** The address of `origin`, or of the only remote. Says what the packages will lack. */
export function findRemote() {
  const url = remoteUrl();
  const remote = url ? parseRemote(url) : undefined;
  const plain = 'relative links in the READMEs become plain text';
  if (!remote) {
    const why = url ? 'The git remote has no public address' : 'There is no git remote "origin"';
    console.warn(`${why}, so the packages get no "repository", and ${plain}.`);
  } else if (!remote.page) {
    console.warn(`The git remote is not on GitHub, GitLab or Bitbucket, so ${plain}.`);
  }
  return remote;
}
