import { status, type ClientDuplexStream, type StatusObject } from "@grpc/grpc-js";
import { RegistrarClient } from "../../proto/generated/halocast/v1/services.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import { now } from "../../common/process/alarm.ts";
import { backoffMs, jittered } from "../../common/base/backoff.ts";
import { dial, type Mark } from "../../common/grpc/dial.ts";
import type { OpenSession } from "../drivers/ports.ts";
import type { Endpoint } from "./endpoint.ts";
import { sourceFailureOf } from "./enrolment.ts";
import { GrpcConnection } from "../../common/grpc/client.ts";
import { splitRoute } from "../../common/base/host-port.ts";

/** A refused session is reported this much later, since each new try costs the source a handshake. */
const AFTER_REFUSAL_MS = 1000;
/** The backoff of a peer that is refused again and again. */
const REFUSED_AGAIN = { firstMs: 1000, longestMs: 15_000 };
/** How long a source's own address may take to accept a connection. Its pod may be gone, and then nothing answers. */
const DIRECT_DIAL_MS = 1000;

const REFUSALS = [status.UNAUTHENTICATED, status.PERMISSION_DENIED, status.FAILED_PRECONDITION];

export interface SessionRoute {
  readonly endpoint: Endpoint;
  readonly registrar: string;
  /** The channel that the sessions name, so that another channel's source refuses them. */
  readonly channel?: string;
  /** Returns, once, the address at which the last enrolment has said that the active source is. */
  takeDirectAddress?(): string | undefined;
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
  return (listener, { address: wanted, isStandby = false } = {}) => {
    let address = wanted;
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
      if (isStandby || !REFUSALS.includes(code)) return end(details);
      backOff(details);
      setTimeout(end, AFTER_REFUSAL_MS, details).unref();
    };
    let ownAddress = "";
    let isIdle = isStandby;
    const send = (message: PeerMessage): void => {
      if (signal.aborted) return;
      isIdle &&= message.body?.$case !== "join";
      if (call) call.write(asOfNow(message, ownAddress));
      else early.push(message);
    };
    // A standby ends a session when its certificate expires, and is not the one that renews it.
    const renewed = (): void => (isIdle && call ? end("the certificate was renewed") : undefined);
    if (isStandby) route.endpoint.identity.on("certified", renewed);
    signal.addEventListener("abort", () => route.endpoint.identity.off("certified", renewed));
    const connect = async (): Promise<GrpcConnection> => {
      await route.endpoint.identity.certified(signal);
      address ??= route.takeDirectAddress?.();
      return connectTo(route, address, isStandby ? "standby" : "registrar", signal);
    };
    const begin = (grpc: GrpcConnection): void => {
      if (signal.aborted) return grpc.close();
      signal.addEventListener("abort", () => grpc.close());
      const { channel } = route;
      call = (channel === undefined ? grpc : grpc.forSwarm({ channel, track: 0 })).client(RegistrarClient).session();
      call.on("data", (message: RegistrarMessage) => signal.aborted || listener.onMessage(message));
      call.once("data", () => (refused = undefined));
      call.on("error", () => undefined).on("status", ended);
      ownAddress = route.addressFor(grpc.socket.localAddress ?? "");
      for (const message of early.splice(0)) send(message);
    };
    const failed = (error: Error): void => {
      const { kind, reason } = sourceFailureOf(error, address ?? route.registrar);
      // Another channel's pod may have been given the address of a source that has gone.
      if (kind === "foreign" && (address ?? route.registrar) === route.registrar) route.onDistrusted();
      end(kind === "foreign" ? reason : error.message);
    };
    // A new certificate may be what the source has been waiting for.
    if (refused && now() < refused.untilMs && refused.certificate === route.endpoint.identity.credential)
      setTimeout(end, AFTER_REFUSAL_MS, refused.reason).unref();
    else connect().then(begin, failed);
    return { send, close: () => closing.abort() };
  };
}

async function connectTo(
  { endpoint, registrar }: SessionRoute,
  direct: string | undefined,
  mark: Mark,
  signal: AbortSignal,
): Promise<GrpcConnection> {
  const address = direct ?? registrar;
  // A gateway or a proxy is further away than a pod, and itself gives up on a pod that does not answer.
  const isFar = address === registrar || splitRoute(address).route !== undefined;
  const dialling = isFar ? signal : AbortSignal.timeout(DIRECT_DIAL_MS);
  const socket = await dial(address, dialling);
  return GrpcConnection.over(await endpoint.secure(socket, { role: "source", mark }, "grpc", signal));
}

/** Puts the address and the present time in a join. Its wait for a connection must not count as a round trip. */
function asOfNow(message: PeerMessage, address: string): PeerMessage {
  const { body } = message;
  if (body?.$case !== "join") return message;
  return { ...message, body: { ...body, value: { ...body.value, address, sentAtMs: now() } } };
}
