export async function register() {
  if (process.env.NEXT_RUNTIME === 'nodejs') {
    const { enableDiagnostics } = await import('asyncex/diagnostics');
    globalThis.diagnostics = enableDiagnostics();
  }
}
