// VitePress sends these functions to the browser as text, so they cannot use any outer variable.

/**
 * Splits text into search terms. The index also gets the parts of a name such as `AsyncLock`, so
 * that "lock" finds it, and a hyphenated word in one piece, so that "backpressure" finds it.
 */
function tokenize(text, field) {
  const words = text.split(/[^\p{L}\p{N}]+/u).filter(Boolean);
  // A query has no field. It is not split further, or "AsyncLock" would find every other lock.
  if (!field) return words;
  const parts = words.flatMap((word) => [...new Set([word, ...word.split(/(?<=[a-z])(?=[A-Z])/)])]);
  const hyphenated = text.match(/\p{L}+-\p{L}+/gu) ?? [];
  return [...parts, ...hyphenated.map((word) => word.replace('-', ''))];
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
