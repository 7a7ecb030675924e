/** Where an input delivers. */
export interface InputSink {
  /** Bytes in pieces of any size. The sink keeps the buffer. */
  data(chunk: Buffer): void;
  /** What follows does not continue what came before. */
  interrupt(): void;
}

/** The message is for the channel's status: it names the cause, and never holds a password or a token. */
export class InputError extends Error {}

/** A system error's code, which unlike its message repeats nothing from the URL. */
export function codeOf(error: unknown): string {
  const { code, cause, name } = Object(error) as { code?: unknown; cause?: unknown; name?: unknown };
  if (typeof code === "string") return code;
  return cause ? codeOf(cause) : String(name);
}
