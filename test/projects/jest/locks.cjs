const { AsyncLock } = require('asyncex');

exports.plain = new AsyncLock();
exports.kept = globalThis.jestProjectLock ??= new AsyncLock();
