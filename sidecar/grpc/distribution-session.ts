import { status } from "@grpc/grpc-js";
import {
  DistributionClient,
  type DistributionJoin,
  type DistributionMessage,
  type DistributionPeerMessage,
} from "../../proto/generated/halocast/v1/distribution.ts";
import { GrpcConnection, MAX_STEERING_BYTES } from "../../common/grpc/client.ts";
import type { Swarm } from "../../common/model/swarm.ts";
import { DuplexCall } from "./duplex-call.ts";
import type { Endpoint } from "./endpoint.ts";
import { sourceFailureOf } from "./enrolment.ts";

const DIAL_MS = 5000;

export type DistributionSession = DuplexCall<DistributionPeerMessage, DistributionMessage>;

export interface DistributionListener {
  /** The session's first message, given the address of the interface by which the registrar is reached. */
  join(localHost: string): DistributionJoin;
  onMessage(message: DistributionMessage): void;
  /** Comes once. `isDistrusted` means that the registrar does not accept the peer's certificate. */
  onClosed(reason: string, isDistrusted: boolean): void;
}

/** Opens a session with a distribution's registrar, on a connection of its own, once the peer has a certificate. */
export function openDistributionSession(
  endpoint: Endpoint,
  registrar: string,
  swarm: Swarm,
  listener: DistributionListener,
): DistributionSession {
  const session: DistributionSession = new DuplexCall();
  const run = async (): Promise<void> => {
    await endpoint.identity.certified(session.signal);
    const socket = await endpoint.dial(registrar, { role: "source" }, "grpc", AbortSignal.timeout(DIAL_MS));
    const grpc = await GrpcConnection.over(socket, MAX_STEERING_BYTES);
    const first = [{ body: { $case: "join" as const, value: listener.join(socket.localAddress ?? "") } }];
    await session
      .run(
        grpc.forSwarm(swarm),
        (own) => own.client(DistributionClient).session(),
        (message) => listener.onMessage(message),
        first,
      )
      .finally(() => grpc.close());
  };
  const closed = (reason: string, code?: status): void => {
    session.close();
    const isOtherVersion = code === status.NOT_FOUND;
    listener.onClosed(isOtherVersion ? "the source has another version" : reason, code === status.UNAUTHENTICATED);
  };
  run().then(
    () => closed("it has ended"),
    (error: unknown) =>
      closed(sourceFailureOf(error, registrar, "a distribution of the pool").reason, (error as { code?: status }).code),
  );
  return session;
}
