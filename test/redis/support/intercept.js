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
