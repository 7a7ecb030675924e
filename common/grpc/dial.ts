import { once } from "node:events";
import { connect as connectTcp, isIP, type Socket } from "node:net";
import { connect as connectTls, type SecureContext, type TLSSocket } from "node:tls";
import { credentialOf } from "../identity/subject.ts";
import type { Credential } from "../model/credential.ts";
import { splitAddress } from "../base/host-port.ts";

/** What a connection is for, as ALPN names it. */
export const PURPOSES = {
  grpc: "h2",
  /** Connection reversal: gRPC in which the end that dialled is the server. */
  reversal: "halocast-reversal",
  /** Like a STUN binding: the dialled end answers with one line, the address from which it sees the connection come. */
  binding: "halocast-mirror",
  /** A reachability probe: its arrival proves to the dialled end that it can be dialled. */
  probe: "halocast-knock",
} as const;

/** The message of the error when a connection or a handshake times out. */
export const NO_ANSWER = "no answer in time";

export type Purpose = keyof typeof PURPOSES;

/**
 * The mark that gets a ClientHello served before those of a crowd that is joining. The names of the purposes other than
 * gRPC contain it. A link for blocks offers `LINK` after `h2`; no server chooses that, so older ones are not affected.
 */
export const LINK_MARK = "halocast-";
const LINK = `${LINK_MARK}link`;

export interface Handshake {
  readonly context: SecureContext;
  readonly purpose: Purpose;
  /** Returns why the other end is not the expected peer, if it is not. Its chain has been verified already. */
  readonly check: (credential: Credential) => string | undefined;
  readonly signal: AbortSignal;
  /** Whether the connection is for blocks. The server puts such a handshake before those of joining peers. */
  readonly isLink?: boolean;
}

/** Opens a TCP connection. A name's IPv4 address is tried first, because NATs are only crossed in IPv4. */
export async function dial(address: string, signal: AbortSignal): Promise<Socket> {
  const { host, port } = splitAddress(address);
  if (isIP(host)) return opened(connectTcp({ host, port }), "connect", signal);
  return opened(connectTcp({ host, port, family: 4 }), "connect", signal).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ENOTFOUND" && error.code !== "ENETUNREACH") throw error;
    return opened(connectTcp({ host, port, family: 6 }), "connect", signal);
  });
}

/** Dials an IPv4 address from a port that other connections may share. With 0, the system chooses one. */
export function dialFrom(localPort: number, address: string, signal: AbortSignal): Promise<Socket> {
  return opened(
    connectTcp({ ...splitAddress(address), family: 4, localAddress: "0.0.0.0", localPort }),
    "connect",
    signal,
  );
}

export function secure(socket: Socket, { context, purpose, check, signal, isLink }: Handshake): Promise<TLSSocket> {
  const secured = connectTls({
    socket,
    secureContext: context,
    ALPNProtocols: isLink ? [PURPOSES[purpose], LINK] : [PURPOSES[purpose]],
    // The environment could turn this off.
    rejectUnauthorized: true,
    checkServerIdentity: (_host, certificate) => {
      const credential = credentialOf(certificate);
      const problem = credential ? check(credential) : "its certificate is not a peer's";
      return problem === undefined ? undefined : new Error(problem);
    },
  });
  return opened(secured, "secureConnect", signal);
}

/** Waits for a socket to open. The signal limits only that wait, and does not close the socket later. */
async function opened<Opened extends Socket>(socket: Opened, event: string, signal: AbortSignal): Promise<Opened> {
  // An error with no listener would end the process.
  socket.setNoDelay().on("error", () => undefined);
  try {
    await once(socket, event, { signal });
    return socket;
  } catch (error) {
    socket.destroy();
    throw signal.aborted ? new Error(NO_ANSWER) : error;
  }
}
