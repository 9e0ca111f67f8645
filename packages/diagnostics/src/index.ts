export type { HoldMessage, WaitMessage } from './output/channels.js';
export { enableDiagnostics, type Diagnostics, type DiagnosticsOptions } from './diagnostics.js';
export { toMermaid } from './output/mermaid.js';
export type {
  HolderSnapshot,
  PrimitiveSnapshot,
  Snapshot,
  WaiterSnapshot,
} from './output/snapshot.js';
export type { Frame } from './tracing/stack.js';
export type { Report } from './analysis/watchdog.js';
