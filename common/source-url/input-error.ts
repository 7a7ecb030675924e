/** The message is for the channel's status: it names the cause, and never holds a password or a token. */
export class InputError extends Error {}

/** An error that no input should be able to cause. */
export class Bug extends InputError {}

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

/**
 * Describes an error that is a bug of the source's. It gives the kind and the place, and not the message, which may
 * repeat a part of the URL.
 */
export function unexpected(error: unknown): InputError {
  if (error instanceof InputError) return error;
  const { stack = "", message = "" } = error instanceof Error ? error : {};
  const frames = stack.slice(stack.indexOf(message) + message.length);
  const [, place] = /^ +at .*\/([\w-]+\/[\w-]+\.[jt]s:\d+):\d+\)?$/m.exec(frames) ?? [];
  const fault = place ? `${codeOf(error)} at ${place}` : codeOf(error);
  return new Bug(`the source has met a bug of its own (${fault}). Please report it.`);
}

/** Wraps a callback of a socket or a timer. Nothing else would catch its error, which would end the process. */
export function guarded<Args extends unknown[]>(
  callback: (...args: Args) => void,
  fail: (error: InputError) => void,
): (...args: Args) => void {
  return (...args) => {
    try {
      callback(...args);
    } catch (error) {
      fail(unexpected(error));
    }
  };
}
