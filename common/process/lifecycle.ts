/** The message that a pod sends to its parent process once it listens. */
export interface Listening {
  readonly ports: { readonly http: number; readonly grpc: number; readonly https?: number | undefined };
}

/** What a pod tells its parent process: that it listens, that it has started a registrar process, or that it drains. */
export type PodMessage = Listening | { readonly registrarPid: number } | { readonly isDraining: true };

/** Resolves at the next SIGTERM or SIGINT. */
export function nextSignal(): Promise<unknown> {
  return new Promise((resolve) => process.once("SIGTERM", resolve).once("SIGINT", resolve));
}

/** Ends this process with the local runtime that started it. Their channel closes even when that is killed outright. */
export function endWithParent(): void {
  if (process.send && !process.connected) process.exit(0);
  process.on("disconnect", () => process.exit(0));
}
