/** The build replaces this name with a string: see scripts/build-id.js. */
declare const ASYNCEX_BUILD_ID: string;

/**
 * Identifies the source that this copy of the package was built from. Handles carry it, and so does
 * every key under which copies find each other's objects. So copies of one release work together,
 * and another release in the process shares nothing with them.
 */
export const BUILD_ID: string = ASYNCEX_BUILD_ID;
