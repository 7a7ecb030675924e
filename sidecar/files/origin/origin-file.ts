// What the spooler needs of an origin, whatever its kind.
import { InputError } from "../../../common/source-url/input-error.ts";
import { OriginError } from "../../media/ingest/origin/client/origin-error.ts";

/** What an origin says of a file. */
export interface Description {
  readonly size: number | undefined;
  /** Stays the same only while the file's bytes do. It may also change when they have not. */
  readonly validator: string | undefined;
}

/** One answer with a file's bytes. */
export interface Reading extends Description {
  readonly body: AsyncIterable<Buffer>;
  /** Where in the file the body begins. */
  readonly offset: number;
  /** Whether the body ends with its connection, so that a body that is cut short looks whole. */
  readonly mayEndEarly?: boolean;
}

/** Asks for the rest of a file, if the file is still the same. */
export interface Resumption {
  readonly offset: number;
  readonly validator: string;
}

export interface OriginFile {
  /** The file's path on an edge. */
  readonly path: string;
  readonly sha256?: string | undefined;
  /** The size as it was last heard. */
  size: number | undefined;
  /** Whether one answer always holds one state of the file, as in S3. */
  readonly isSnapshot?: boolean;
  describe(signal: AbortSignal): Promise<Description>;
  /** Opens the file where `from` asks, or else at its start. The signal ends the reading and frees what it holds. */
  open(from: Resumption | undefined, signal: AbortSignal): Promise<Reading>;
}

/** The file's bytes differ from those that were read before. No retry can mend that. */
export class FileChanged extends Error {}

/** Whether a failure may pass by itself. Any other needs somebody to mend the origin, the Secret or the list. */
export function isTransient(error: unknown): boolean {
  return error instanceof OriginError && (error.isTransient || error.status === 408);
}

/** An origin's error, with the name of what was being read. */
export function failedAt(what: string, error: unknown): unknown {
  if (!(error instanceof InputError)) return error;
  const message = `Cannot read ${what}: ${error.message}`;
  return error instanceof OriginError ? new OriginError(message, error.status) : new InputError(message);
}
