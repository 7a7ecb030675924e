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
 * gRPC contain it, and so does the mark of a link for blocks.
 */
export const LINK_MARK = "halocast-";

/**
 * What a gRPC connection is for, offered in ALPN after `h2`. No server chooses a mark, so older ones are not affected. It
 * is read from the ClientHello, before the handshake, to decide who does that handshake and how soon.
 */
export const MARKS = {
  /** Blocks. */
  link: `${LINK_MARK}link`,
  /** An enrolment or a session, for the registrar's process in the active source. */
  registrar: "to-active-registrar",
  /** A session with the registrar's process in the pod that is dialled. */
  standby: "to-standby-registrar",
  /** A call to the very source that is dialled, whether or not it is the active one. */
  pod: "to-this-source",
} as const;

export type Mark = keyof typeof MARKS;

export interface Handshake {
  readonly context: SecureContext;
  readonly purpose: Purpose;
  /** Returns why the other end is not the expected peer, if it is not. Its chain has been verified already. */
  readonly check: (credential: Credential) => string | undefined;
  readonly signal: AbortSignal;
  readonly mark?: Mark | undefined;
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

/** Dials from a port that other connections may share, in IPv4 unless `localAddress` is IPv6. With 0, the system chooses the port. */
export function dialFrom(
  localPort: number,
  address: string,
  signal: AbortSignal,
  localAddress = "0.0.0.0",
): Promise<Socket> {
  return opened(
    connectTcp({ ...splitAddress(address), family: isIP(localAddress), localAddress, localPort }),
    "connect",
    signal,
  );
}

export function secure(socket: Socket, { context, purpose, check, signal, mark }: Handshake): Promise<TLSSocket> {
  const secured = connectTls({
    socket,
    secureContext: context,
    ALPNProtocols: mark ? [PURPOSES[purpose], MARKS[mark]] : [PURPOSES[purpose]],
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
