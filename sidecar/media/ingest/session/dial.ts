import { once } from "node:events";
import { connect, isIP, type Socket } from "node:net";
import { checkServerIdentity, connect as connectTls } from "node:tls";
import type { Credentials } from "../base/credentials.ts";
import type { SessionLocation } from "../../../../common/source-url/source-url.ts";
import type { Session } from "./session.ts";

/** Connects to a server, over TLS if the URL says so. The socket lasts no longer than the session. */
export async function dial(
  { host, port, isTls }: SessionLocation,
  { authorities }: Credentials,
  session: Session,
): Promise<Socket> {
  const socket = isTls
    ? connectTls({
        host,
        port,
        servername: isIP(host) ? undefined : host,
        ca: authorities,
        // A camera's own certificate seldom names its address. One that the user has given as ca.crt needs no name.
        checkServerIdentity: (name, presented) =>
          authorities?.replace(/\s/g, "").includes(`-${presented.raw.toString("base64")}-`)
            ? undefined
            : checkServerIdentity(name, presented),
      })
    : connect({ host, port });
  socket.setNoDelay().on("error", () => undefined);
  session.onEnd(() => socket.destroy());
  await once(socket, isTls ? "secureConnect" : "connect", { signal: session.signal });
  return socket;
}
