/** The text of anything thrown. It imports nothing, so the CLI can load it in a sidecar too. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
