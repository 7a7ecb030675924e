import { status, type ServerWritableStream, type ServiceError } from "@grpc/grpc-js";
import {
  SourcesClient,
  SourcesService,
  type FollowRequest,
  type SourceMessage,
} from "../../proto/generated/halocast/v1/standby.ts";
import { GrpcConnection, follow, MAX_STEERING_BYTES } from "../../common/grpc/client.ts";
import { isAddress } from "../../common/base/host-port.ts";
import type { Cancel } from "../drivers/ports.ts";
import type { FollowListener } from "../drivers/source-ports.ts";
import type { Endpoint } from "./endpoint.ts";
import { sourceFailureOf } from "./enrolment.ts";

/** The most messages that may wait for another source: the recent blocks at the highest rate, and some seconds more. */
const MAX_BACKLOG_MESSAGES = 8192;

/** The answers of a server that is no source of this version. */
const NO_SOURCE: readonly unknown[] = [status.UNIMPLEMENTED, status.PERMISSION_DENIED, "ECONNREFUSED"];

type Accept = (address: string, send: (message: SourceMessage) => void) => Cancel;

/** Serves the Sources service. */
export function serveSources(endpoint: Endpoint, accept: Accept): void {
  endpoint.addService(SourcesService, {
    follow: (call: ServerWritableStream<FollowRequest, SourceMessage>) => {
      const { address } = call.request;
      if (!isAddress(address))
        return endpoint.endCall(call, { code: status.INVALID_ARGUMENT, details: "the address is not host:port" });
      let isOpen = true;
      const stop = accept(address, (message) => {
        if (isOpen && call.writableLength <= MAX_BACKLOG_MESSAGES) return void call.write(message);
        if (isOpen) endpoint.endCall(call, { code: status.ABORTED, details: "the source does not read" });
        isOpen = false;
      });
      call.once("cancelled", stop);
    },
  });
}

/** Follows the source at an address, on a connection of its own, until what is returned is called. */
export function followSource(endpoint: Endpoint, address: string, own: string, listener: FollowListener): Cancel {
  const closing = new AbortController();
  const { signal } = closing;
  const run = async (): Promise<void> => {
    await endpoint.identity.certified(signal);
    const socket = await endpoint.dial(address, { role: "source", mark: "pod" }, "grpc", signal);
    const grpc = await GrpcConnection.over(socket, MAX_STEERING_BYTES);
    const onMessage = (message: SourceMessage): void => listener.onMessage(message);
    await follow(() => grpc.client(SourcesClient).follow({ address: own }), onMessage, signal).finally(() =>
      grpc.close(),
    );
  };
  const isGone = (error: unknown): boolean =>
    NO_SOURCE.includes((error as ServiceError).code) || sourceFailureOf(error, address).kind === "foreign";
  void run()
    .then(() => false, isGone)
    .then((isNoSource) => signal.aborted || listener.onEnd(isNoSource));
  return () => closing.abort();
}
