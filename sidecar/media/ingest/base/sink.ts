import type { Socket } from "node:dgram";
import type { InputError } from "../../../../common/source-url/input-error.ts";

/** Where a transport stream is delivered. */
export interface StreamSink {
  /** Bytes in pieces of any size. The sink keeps the buffer. `flaw` says what viewers will miss in them. */
  data(chunk: Buffer, flaw?: string): void;
  /** What follows does not continue what came before. */
  interrupt(): void;
  /** The port is open, so whatever failed before is over. */
  listening(): void;
  /** The stream arrives at this UDP socket, whose receive buffer the sink looks after. */
  receivesOn(socket: Socket): void;
  /** Something has gone wrong that the input will get over by itself. */
  trouble(error: InputError): void;
}
