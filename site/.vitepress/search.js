// VitePress sends these functions to the browser as text, so they cannot use any outer variable.

/** Also indexes the parts of a name such as `AsyncLock`, so that a search for "lock" finds it. */
function tokenize(text, field) {
  const words = text.split(/[^\p{L}\p{N}]+/u).filter(Boolean);
  // The query has no field. It is not split, so that "AsyncLock" does not find every other lock.
  if (!field) return words;
  return words.flatMap((word) => [...new Set([word, ...word.split(/(?<=[a-z])(?=[A-Z])/)])]);
}

/** Ranks the top of a page above its sections, and the manual above the reference and internals. */
function boostDocument(id, _term, { titles }) {
  const isSpecialist = /^\/(reference|bench|CONTRIBUTING|docs\/(internals|benchmarks))/.test(id);
  return (isSpecialist ? 0.3 : 1) * (titles.length === 0 ? 3 : 1);
}

export const search = {
  provider: 'local',
  options: {
    detailedView: true,
    miniSearch: {
      options: { tokenize },
      searchOptions: { boostDocument, combineWith: 'AND' },
    },
  },
};
