/* global document */
import mermaidUrl from '@mermaid-js/tiny?url';
import { useData } from 'vitepress';
import { h, onMounted, ref, watch } from 'vue';

let loading;
let diagramCount = 0;

/** Mermaid is large, so only a page that has a diagram loads it. */
function loadMermaid() {
  return (loading ??= new Promise((onload, onerror) => {
    const script = Object.assign(document.createElement('script'), { onload, onerror });
    script.src = mermaidUrl;
    document.head.append(script);
  }).then(() => globalThis.mermaid));
}

/** Draws the Mermaid text `source`, in the colours of the light or the dark theme. */
export const MermaidDiagram = {
  props: ['source'],
  setup(props) {
    const { isDark } = useData();
    const svg = ref('');
    async function draw() {
      const mermaid = await loadMermaid();
      mermaid.initialize({ startOnLoad: false, theme: isDark.value ? 'dark' : 'default' });
      svg.value = (await mermaid.render(`diagram-${++diagramCount}`, props.source)).svg;
    }
    onMounted(draw);
    watch(isDark, draw);
    return () => h('div', { class: 'diagram', innerHTML: svg.value });
  },
};
