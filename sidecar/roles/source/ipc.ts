// The messages between a source's two processes: the publisher, and the registrar that it starts.
import type { Socket } from "node:net";
import type { Input, Report, Settings } from "../../../proto/generated/halocast/v1/report.ts";
import type { PeerMessage, RegistrarMessage } from "../../../proto/generated/halocast/v1/session.ts";
import type { RejectReason } from "../../../common/identity/refusal.ts";
import type { CountedAction } from "../../metrics/registrar-observer.ts";
import type { Origin } from "../../core/registrar/membership/admission.ts";
import type { RegistrarCommand, RegistrarEvent } from "../../drivers/registrar-messages.ts";
import type { RemoteEnd } from "../../grpc/forwarded-origin.ts";

export interface RegistrarOptions {
  readonly channel: string;
  /** The pod's id, under which the registrar's process has a certificate of its own. */
  readonly id: string;
  /** The channel's certificate authority, in PEM. */
  readonly authority: string;
  readonly settings: Settings;
  readonly gatewayKey?: string | undefined;
  /** Whether the source itself listens at the outside edges' address. */
  readonly ownsOutsidePort: boolean;
  /** The publisher's `now()`, less the system's monotonic clock. Both processes then read the same time. */
  readonly clockBaseMs: number;
}

/** One step of a session that the publisher relays: that of its own peer, or of a peer too old to mark its connection. */
export type SessionEvent<Message> =
  | { type: "message"; session: number; message: Message }
  | { type: "closed"; session: number; reason: string; isTransient?: boolean | undefined };

export type ToRegistrar =
  | { type: "start"; options: RegistrarOptions }
  | { type: "command"; command: RegistrarCommand }
  /** Comes with a socket, from which `hello` has been read. */
  | { type: "connection"; hello: Uint8Array; origin: RemoteEnd | undefined }
  | { type: "opened"; session: number; origin: Origin }
  | SessionEvent<PeerMessage>
  | { type: "entrust"; authority: string }
  | { type: "report"; input: Input };

export type FromRegistrar =
  | { type: "ready" }
  | { type: "event"; event: RegistrarEvent }
  | SessionEvent<RegistrarMessage>
  /** The answers come in the order of the requests. There is no report while the source is not active. */
  | { type: "report"; report: Report | undefined }
  | { type: "counted"; action: CountedAction }
  | { type: "rejected"; reason: RejectReason; count: number };

/** A running registrar, as the publisher holds it. */
export interface RegistrarProcess {
  send(message: ToRegistrar, socket?: Socket): void;
  kill(): void;
}

export interface ProcessListener {
  onMessage(message: FromRegistrar): void;
  onExit(cause: string): void;
}

export type LaunchRegistrar = (listener: ProcessListener) => RegistrarProcess;

/** The system's monotonic clock, in milliseconds. It is the same in every process. */
export function monotonicMs(): number {
  return Number(process.hrtime.bigint()) / 1e6;
}
