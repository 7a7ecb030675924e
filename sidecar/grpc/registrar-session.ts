import { status, type ClientDuplexStream, type StatusObject } from "@grpc/grpc-js";
import { RegistrarClient } from "../../proto/generated/halocast/v1/services.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import { now } from "../../common/process/alarm.ts";
import { backoffMs, jittered } from "../../common/base/backoff.ts";
import type { OpenSession } from "../drivers/ports.ts";
import type { Endpoint } from "./endpoint.ts";
import { sourceFailureOf } from "./enrolment.ts";
import { GrpcConnection } from "../../common/grpc/client.ts";

/** A refused session is reported this much later, since each new try costs the source a handshake. */
const AFTER_REFUSAL_MS = 1000;
/** The backoff of a peer that is refused again and again. */
const REFUSED_AGAIN = { firstMs: 1000, longestMs: 15_000 };
const REFUSALS = [status.UNAUTHENTICATED, status.PERMISSION_DENIED, status.FAILED_PRECONDITION];

export interface SessionRoute {
  readonly endpoint: Endpoint;
  readonly registrar: string;
  /** The address to join with, given that of the interface by which the registrar is reached. */
  addressFor(localHost: string): string;
  /** Called when the registrar does not accept the certificate, or has another root, as when the channel was made anew. */
  onDistrusted(): void;
}

/**
 * Opens sessions with the registrar over gRPC. Each has a connection of its own, so it looks the source up anew. During
 * the backoff after a refusal, a session ends with that refusal's reason, and the source is not dialled.
 */
export function remoteRegistrar(route: SessionRoute): OpenSession {
  let refused: { count: number; reason: string; untilMs: number; certificate: unknown } | undefined;
  const backOff = (reason: string): void => {
    const count = refused?.count ?? 0;
    const untilMs = now() + jittered(backoffMs(REFUSED_AGAIN, count), Math.random);
    refused = { count: count + 1, reason, untilMs, certificate: route.endpoint.identity.credential };
  };
  return (listener) => {
    const closing = new AbortController();
    const { signal } = closing;
    const early: PeerMessage[] = [];
    let call: ClientDuplexStream<PeerMessage, RegistrarMessage> | undefined;
    const end = (reason: string): void => {
      if (!signal.aborted) listener.onClosed(reason);
      closing.abort();
    };
    const ended = ({ code, details }: StatusObject): void => {
      if (code === status.UNAUTHENTICATED) route.onDistrusted();
      if (!REFUSALS.includes(code)) return end(details);
      backOff(details);
      setTimeout(end, AFTER_REFUSAL_MS, details).unref();
    };
    const begin = (grpc: GrpcConnection): void => {
      if (signal.aborted) return grpc.close();
      signal.addEventListener("abort", () => grpc.close());
      call = grpc.client(RegistrarClient).session();
      call.on("data", (message: RegistrarMessage) => signal.aborted || listener.onMessage(message));
      call.once("data", () => (refused = undefined));
      call.on("error", () => undefined).on("status", ended);
      const address = route.addressFor(grpc.socket.localAddress ?? "");
      for (const message of early.splice(0)) call.write(asOfNow(message, address));
    };
    const failed = (error: Error): void => {
      const { kind, reason } = sourceFailureOf(error, route.registrar);
      if (kind === "foreign") route.onDistrusted();
      end(kind === "foreign" ? reason : error.message);
    };
    // A new certificate may be what the source has been waiting for.
    if (refused && now() < refused.untilMs && refused.certificate === route.endpoint.identity.credential)
      setTimeout(end, AFTER_REFUSAL_MS, refused.reason).unref();
    else connect(route, signal).then(begin, failed);
    return {
      send: (message) => void (signal.aborted || (call ? call.write(message) : early.push(message))),
      close: () => closing.abort(),
    };
  };
}

async function connect({ endpoint, registrar }: SessionRoute, signal: AbortSignal): Promise<GrpcConnection> {
  await endpoint.identity.certified(signal);
  return GrpcConnection.over(await endpoint.dial(registrar, { role: "source" }, "grpc", signal));
}

/** Puts the address and the present time in a join. Its wait for a connection must not count as a round trip. */
function asOfNow({ body }: PeerMessage, address: string): PeerMessage {
  return { body: body?.$case === "join" ? { ...body, value: { ...body.value, address, sentAtMs: now() } } : body };
}
