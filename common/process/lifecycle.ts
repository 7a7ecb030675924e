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
