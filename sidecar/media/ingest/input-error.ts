/** The message is for the channel's status: it names the cause, and never holds a password or a token. */
export class InputError extends Error {}

/** A system error's code, which unlike its message repeats nothing from the URL. */
export function codeOf(error: unknown): string {
  const { code, cause, name } = Object(error) as { code?: unknown; cause?: unknown; name?: unknown };
  if (typeof code === "string") return code;
  return cause ? codeOf(cause) : String(name);
}

const LISTEN_CAUSES: Record<string, string> = {
  EADDRINUSE: "another program has the port",
  EADDRNOTAVAIL: "this machine has no such address. Use 0.0.0.0",
  EACCES: "ports below 1024 need privileges",
  ENODEV: "no interface has a route to the group. Add ?localaddr= with an interface's address",
};

export function cannotListen(host: string, port: number, error: unknown): InputError {
  return new InputError(`cannot listen on ${host} port ${port}: ${LISTEN_CAUSES[codeOf(error)] ?? codeOf(error)}.`);
}
