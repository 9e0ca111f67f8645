import { badArgument } from '@asyncex/core/internal';
import type { HolderSnapshot, PrimitiveSnapshot, Snapshot, WaiterSnapshot } from './snapshot.js';
import type { Frame } from '../tracing/stack.js';

/**
 * Draws a snapshot as a Mermaid flowchart. Arrows lead from a primitive to its holders, and from a
 * waiter to its primitive, so a deadlock appears as a loop. Identical waits share one arrow.
 */
export function toMermaid(snapshot: Snapshot): string {
  if (!Array.isArray(snapshot?.primitives)) throw badArgument('snapshot', snapshot, 'a snapshot');
  const primitives: readonly PrimitiveSnapshot[] = snapshot.primitives;
  const nodes: string[] = [];
  const arrows: string[] = [];
  const addNode = (shape: string): string => `n${nodes.push(`n${nodes.length + 1}${shape}`)}`;

  const resourceNodes = new Map<string, string>();
  const resourceNode = (primitive: PrimitiveSnapshot, key: string | undefined): string => {
    const id = `${primitive.id} ${key}`;
    if (!resourceNodes.has(id)) resourceNodes.set(id, addNode(`["${title(primitive, key)}"]`));
    return resourceNodes.get(id)!;
  };

  const holderNodes = new Map<number, string>();
  for (const primitive of primitives) {
    for (const holder of primitive.holders) {
      const resource = resourceNode(primitive, holder.key);
      const node = addNode(`(["${place(holder.stack)}${holder.isLeaked ? '<br>leaked' : ''}"])`);
      holderNodes.set(holder.id, node);
      arrows.push(`${resource} -->|"held${manner(holder)} by"| ${node}`);
    }
  }

  for (const primitive of primitives) {
    for (const [waiter, count] of alike(primitive.waiters)) {
      const resource = resourceNode(primitive, waiter.key);
      const waits = `${count > 1 ? `${count} wait` : 'waits'}${manner(waiter)}`;
      const holders = waiter.inside.flatMap((id) => holderNodes.get(id) ?? []);
      for (const holder of holders) {
        arrows.push(`${holder} -.->|"${waits} at ${place(waiter.stack)}"| ${resource}`);
      }
      if (holders.length > 0) continue;
      arrows.push(`${addNode(`(["${place(waiter.stack)}"])`)} -.->|"${waits}"| ${resource}`);
    }
  }
  return ['flowchart LR', ...nodes, ...arrows].join('\n  ');
}

function alike(waiters: readonly WaiterSnapshot[]): Iterable<[WaiterSnapshot, number]> {
  const groups = new Map<string, [WaiterSnapshot, number]>();
  for (const waiter of waiters) {
    const { mode, count, key, stack, inside } = waiter;
    const likeness = JSON.stringify([mode, count, key, stack[0], inside]);
    groups.set(likeness, [waiter, (groups.get(likeness)?.[1] ?? 0) + 1]);
  }
  return groups.values();
}

function title({ kind, name, stack, state }: PrimitiveSnapshot, key: string | undefined): string {
  const lines = [text(kind)];
  if (name !== undefined) lines.push(text(name));
  else if (stack.length > 0) lines.push(`made at ${place(stack)}`);
  if (key !== undefined) lines.push(`id ${text(key)}`);
  const threads = state?.holderThreads;
  if (Array.isArray(threads) && threads.length > 0) {
    lines.push(`held by thread ${text(threads.join(', '))}`);
  }
  return lines.join('<br>');
}

function manner({ mode, count }: HolderSnapshot | WaiterSnapshot): string {
  if (mode === undefined || mode === 'exclusive') return '';
  return ` (${text(mode === 'permits' ? `${count} permit${count === 1 ? '' : 's'}` : mode)})`;
}

function place([frame]: readonly Frame[]): string {
  if (!frame) return 'an unknown place';
  return `${text(frame.file.split(/[\\/]/).at(-1)!)} line ${text(frame.line)}`;
}

/**
 * Escapes every character that Mermaid, HTML or Markdown could treat as syntax. That includes the
 * space in "direction LR", which Mermaid obeys even inside quotes, and the dot in "www.", which
 * would become a link.
 */
function text(value: string | number): string {
  // Mermaid looks for formulas (`$$`), `\n` and icon names (`:fa-`) after it has decoded escapes.
  // So escaping cannot hide these sequences, and we insert an invisible character into each.
  return String(value)
    .replace(/\$(?=\$)|\\(?=n)|:(?=fa-)/g, '$&\u2060')
    .replace(
      /[^\p{L}\p{N} .,-]|(?<=direction) |(?<=www)\./giu,
      (character) => `#${character.codePointAt(0)};`,
    );
}
