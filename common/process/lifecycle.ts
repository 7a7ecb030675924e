/** The message that a pod sends to its parent process once it listens. */
export interface Listening {
  readonly ports: { readonly http: number; readonly grpc: number };
}

/** Resolves at the next SIGTERM or SIGINT. */
export function nextSignal(): Promise<unknown> {
  return new Promise((resolve) => process.once("SIGTERM", resolve).once("SIGINT", resolve));
}
