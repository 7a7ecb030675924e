import { RegistrarClient } from "../../proto/generated/halocast/v1/services.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import { dial } from "./grpc.ts";

/** One end of a session. After `close`, its listener hears nothing more. */
export interface Session<Message> {
  tell(message: Message): void;
  close(reason: string): void;
}

export interface SessionListener<Message> {
  hear(message: Message): void;
  closed(reason: string): void;
}

export type OpenSession = (listener: SessionListener<RegistrarMessage>) => Session<PeerMessage>;

/** Each session has a connection of its own, so it looks the source up anew. */
export function remoteRegistrar(address: string): OpenSession {
  return (listener) => {
    const client = dial(RegistrarClient, address);
    const call = client.session();
    let closed = false;
    call.on("data", (message: RegistrarMessage) => closed || listener.hear(message));
    call.on("error", () => undefined);
    call.on("status", ({ details }) => {
      client.close();
      if (!closed) listener.closed(details);
      closed = true;
    });
    return {
      tell: (message) => void (closed || call.write(message)),
      close: () => {
        closed = true;
        call.cancel();
      },
    };
  };
}
