import { readFileSync } from 'node:fs';

export const released = readFileSync(new URL('../fixtures/released.lua', import.meta.url), 'utf8');

/**
 * A view of `client` whose every call of a script goes through `around(line, send)`.
 * `send(source)` makes the call, with another script if one is given.
 */
export function interceptScripts(client, around) {
  const intercept =
    (method) =>
    (script, ...rest) =>
      around(rest[0].arguments?.[0] ?? rest[rest[0] + 1], (source) =>
        source ? client.eval(source, ...rest) : client[method](script, ...rest),
      );
  return new Proxy(client, {
    get(_, key) {
      if (/^eval(sha)?(Buffer)?$/i.test(String(key)) && key in client) return intercept(key);
      if (key === 'withCommandOptions') {
        return (options) => interceptScripts(client[key](options), around);
      }
      return typeof client[key] === 'function' ? client[key].bind(client) : client[key];
    },
  });
}

/** A view of `client` on which the first release's script runs every command that it knows. */
export function withReleasedScript(client) {
  return interceptScripts(client, (line, send) =>
    send(/^\S+ (wait|try|renew|release) /.test(line) ? released : undefined),
  );
}
