// A Verdaccio on loopback with no uplink, and environments in which npm can reach nothing else.
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { runServer } from 'verdaccio';

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `127.0.0.1:${server.address().port}`;
}

/** Only the user `owner` may publish the package named `reserved`. */
export async function startRegistry(directory, reserved) {
  mkdirSync(directory);
  const server = await runServer({
    configPath: join(directory, 'config.yaml'),
    self_path: join(directory, 'config.yaml'),
    storage: join(directory, 'storage'),
    auth: { htpasswd: { file: join(directory, 'htpasswd') } },
    uplinks: {},
    packages: {
      [reserved]: { access: '$all', publish: 'owner' },
      '**': { access: '$all', publish: '$authenticated' },
    },
    web: { enable: false },
    log: { type: 'stdout', level: 'fatal' },
  });
  const host = await listen(server);
  const url = `http://${host}/`;

  // A project's .npmrc or a `publishConfig` could name another registry. It would end here.
  const strays = [];
  const refuse = (request) => {
    strays.push(request.url);
    request.socket.end('HTTP/1.1 403 Forbidden\r\n\r\n');
  };
  const proxy = createServer(refuse).on('connect', refuse);
  const proxyUrl = `http://${await listen(proxy)}`;

  /** Of the real environment it has only `PATH`, so no setting or token of the user's applies. */
  async function environmentOf(name) {
    const response = await fetch(`${url}-/user/org.couchdb.user:${name}`, {
      method: 'PUT',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ name, password: 'only-for-this-test' }),
    });
    const { token } = await response.json();
    const home = join(directory, name);
    mkdirSync(home);
    writeFileSync(
      join(home, '.npmrc'),
      `@asyncex:registry=${url}\n//${host}/:_authToken=${token}\n`,
    );
    return {
      PATH: process.env.PATH,
      HOME: home,
      npm_config_userconfig: join(home, '.npmrc'),
      npm_config_globalconfig: join(home, 'no-global-npmrc'),
      npm_config_registry: url,
      npm_config_proxy: proxyUrl,
      npm_config_https_proxy: proxyUrl,
      npm_config_noproxy: '127.0.0.1',
      npm_config_audit: 'false',
      npm_config_update_notifier: 'false',
      GIT_ALLOW_PROTOCOL: 'file',
      GIT_CONFIG_NOSYSTEM: '1',
      GIT_AUTHOR_NAME: name,
      GIT_AUTHOR_EMAIL: `${name}@example.com`,
      GIT_COMMITTER_NAME: name,
      GIT_COMMITTER_EMAIL: `${name}@example.com`,
    };
  }

  /** The latest manifest of a package, with its `readme`, if it has been published. */
  async function manifestOf(name) {
    const response = await fetch(url + name.replace('/', '%2f'));
    if (response.status === 404) return undefined;
    const { versions, readme, 'dist-tags': tags } = await response.json();
    return { ...versions[tags.latest], readme };
  }

  function close() {
    for (const each of [server, proxy]) each.close().closeAllConnections();
  }

  return { strays, environmentOf, manifestOf, close };
}
