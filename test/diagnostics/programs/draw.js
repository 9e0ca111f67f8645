import { enableDiagnostics, toMermaid } from '@asyncex/diagnostics';

enableDiagnostics({ stallAfter: 50, onReport: ({ snapshot }) => console.log(toMermaid(snapshot)) });
