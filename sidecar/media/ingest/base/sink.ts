import type { Socket } from "node:dgram";
import type { InputError } from "../../../../common/source-url/input-error.ts";

/** Where a protocol delivers the bytes of a transport stream, and reports on its connection. */
export interface StreamSink {
  /** Takes any number of bytes, and keeps the buffer. `flaw` says what viewers will miss in them. */
  data(chunk: Buffer, flaw?: string): void;
  /** Notes that the next bytes do not continue the last. */
  interrupt(): void;
  /** Notes that the port is open, so that any earlier failure is over. */
  listening(): void;
  /** Notes the UDP socket at which the stream arrives. The sink sizes its receive buffer. */
  receivesOn(socket: Socket): void;
  /** Reports a problem from which the input will recover by itself. */
  trouble(error: InputError): void;
}
