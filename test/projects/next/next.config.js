export default {
  // Otherwise a build may ask the npm registry about newer versions of Next.js.
  experimental: { agentUpgrade: false },
};
