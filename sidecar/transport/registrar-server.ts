import { status, type Server, type ServerDuplexStream } from "@grpc/grpc-js";
import type { Report, Settings } from "../../proto/generated/halocast/v1/report.ts";
import { RegistrarService, type RegistrarServer } from "../../proto/generated/halocast/v1/services.ts";
import type { PeerMessage, RegistrarMessage } from "../../proto/generated/halocast/v1/session.ts";
import { settingsProblem } from "../overlay/registrar/settings.ts";
import type { Session, SessionListener } from "./session.ts";

/** A peer that lets this many messages pile up is not reading. */
const MAX_BACKLOG_MESSAGES = 1024;

export interface RegistrarEndpoint {
  accept(session: Session<RegistrarMessage>): SessionListener<PeerMessage>;
  configure(settings: Settings): void;
  report(): Report;
}

export function serveRegistrar(server: Server, endpoint: RegistrarEndpoint): void {
  const service: RegistrarServer = {
    session: (call) => serveSession(call, endpoint),
    steer: ({ request }, answer) => {
      const problem = settingsProblem(request);
      if (problem) return answer({ code: status.INVALID_ARGUMENT, details: problem });
      endpoint.configure(request);
      answer(null, endpoint.report());
    },
    inspect: (_call, answer) => answer(null, endpoint.report()),
  };
  server.addService(RegistrarService, service);
}

function serveSession(call: ServerDuplexStream<PeerMessage, RegistrarMessage>, endpoint: RegistrarEndpoint): void {
  let closed = false;
  const close = (details: string): void => {
    if (!closed) call.emit("error", { code: status.ABORTED, details });
    closed = true;
  };
  const end = (reason: string): void => {
    if (!closed) listener.closed(reason);
    close(reason);
  };
  const listener = endpoint.accept({
    close,
    tell: (message) => {
      if (call.writableLength > MAX_BACKLOG_MESSAGES) end("the peer does not read");
      else if (!closed) call.write(message);
    },
  });
  call.on("data", (message: PeerMessage) => closed || listener.hear(message));
  call.on("end", () => end("the peer closed its session"));
  call.on("cancelled", () => end("the connection ended"));
}
