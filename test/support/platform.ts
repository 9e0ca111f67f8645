/** A test that Windows cannot run passes this to its context's `skip`, along with the reason. */
export const isWindows = process.platform === 'win32';
