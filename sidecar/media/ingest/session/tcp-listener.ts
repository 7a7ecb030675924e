import { once } from "node:events";
import { createServer, type Socket } from "node:net";
import { TLSSocket, type SecureContext } from "node:tls";
import { cannotListen } from "../../../../common/source-url/input-error.ts";
import { EVERY_ADDRESS, type SessionLocation } from "../../../../common/source-url/source-url.ts";
import { causeOf } from "./causes.ts";
import type { Publishers } from "./publishers.ts";
import { PARTING_MS, type Session } from "./session.ts";

/** The most connections that have sent nothing yet, such as a load balancer's checks. A further one ends the oldest. */
const MAX_SILENT = 64;
const SILENT_MS = 10_000;
const TLS_FIRST_BYTE = "\x16";

/** A protocol whose publishers connect over TCP. */
export interface TcpProtocol {
  /** The bytes with which a publisher can begin. Other connections, such as a port scan's, are dropped unreported. */
  readonly firstBytes: string;
  /** Reads a publisher's stream into its session, and resolves with the reason why the stream has ended. */
  receive(socket: Socket, session: Session): Promise<string>;
}

/** Listens for publishers until the signal aborts. `certificate` gives the one in force, if the port speaks TLS. */
export async function listenTcp(
  { kind, host, port }: SessionLocation,
  protocol: TcpProtocol,
  certificate: () => SecureContext | undefined,
  publishers: Publishers,
  signal: AbortSignal,
): Promise<void> {
  function admit(plain: Socket, firstByte: string): void {
    const isTls = firstByte === TLS_FIRST_BYTE;
    const session = isTls || protocol.firstBytes.includes(firstByte) ? publishers.admit() : undefined;
    if (!session) return void plain.destroy();
    const secureContext = certificate();
    const socket = isTls && secureContext ? new TLSSocket(plain, { isServer: true, secureContext }) : plain;
    socket.on("error", (error) => session.end(causeOf(error)));
    session.onEnd(() => setTimeout(() => socket.destroy(), PARTING_MS).unref());
    if (isTls && !secureContext)
      return session.end(`it uses TLS. Have it publish to ${kind}://, or listen on ${kind}s://`);
    if (!isTls && secureContext) return session.end(`it does not use TLS. Have it publish to ${kind}s://`);
    session.endWith(protocol.receive(socket, session));
  }

  const silent = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    const [oldest] = silent;
    if (silent.size >= MAX_SILENT) oldest?.destroy().emit("close");
    silent.add(socket);
    socket.on("error", () => undefined).on("close", () => silent.delete(socket));
    socket.setTimeout(SILENT_MS, () => socket.destroy());
    socket.once("data", (opening: Buffer) => {
      silent.delete(socket);
      socket.setTimeout(0).pause().unshift(opening);
      admit(socket, opening.toString("latin1", 0, 1));
    });
  });
  try {
    // Without a host, Node listens on IPv6 and IPv4, or on IPv4 alone where there is no IPv6.
    await once(server.listen(port, host === EVERY_ADDRESS ? undefined : host), "listening", { signal });
    publishers.listening();
    await once(server, "close", { signal });
  } catch (error) {
    throw cannotListen(host, port, error);
  } finally {
    server.close();
    for (const socket of silent) socket.destroy();
  }
}
