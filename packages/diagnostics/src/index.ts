export type { HoldMessage, WaitMessage } from './channels.js';
export { enableDiagnostics, type Diagnostics, type DiagnosticsOptions } from './diagnostics.js';
export { toMermaid } from './mermaid.js';
export type { HolderSnapshot, PrimitiveSnapshot, Snapshot, WaiterSnapshot } from './snapshot.js';
export type { Frame } from './stack.js';
export type { Report } from './watchdog.js';
