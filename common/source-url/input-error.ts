/** A failure of an input. The message is for the channel's status: it names the cause, and never holds a secret. */
export class InputError extends Error {}

/** A fault in the source's own code, which no input should be able to cause. */
export class Bug extends InputError {}

/** Another process has the port, such as a source on the same machine that is about to stop. */
export class PortInUse extends InputError {}

/** The code of a system error. Unlike the error's message, the code repeats nothing from the URL. */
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
  const message = `cannot listen on ${host} port ${port}: ${LISTEN_CAUSES[codeOf(error)] ?? codeOf(error)}.`;
  return codeOf(error) === "EADDRINUSE" ? new PortInUse(message) : new InputError(message);
}

/**
 * Turns any error into an `InputError`. A `Bug` gives the kind and the place, but not the original message, which may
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

/** Wraps a socket's or a timer's callback, so that an error in it goes to `fail` and does not end the process. */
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
