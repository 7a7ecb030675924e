import { once } from "node:events";
import { connect as connectTcp, isIP, type Socket } from "node:net";
import { connect as connectTls, type SecureContext, type TLSSocket } from "node:tls";
import { credentialOf } from "../identity/subject.ts";
import type { Credential } from "../model/credential.ts";
import { splitAddress, splitRoute } from "../base/host-port.ts";
import { ROUTE_MARK } from "../gateway/route.ts";
import { cloudProxyFor, isDiallingFromOutside } from "../http/cloud-proxy.ts";
import type { Proxy } from "../http/proxy.ts";
import { openTunnel } from "../http/tunnel.ts";
import { chainFaultOf } from "../identity/peer-chain.ts";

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
  /**
   * Has the certificate's dates judged at this time instead of the system's, or with no time not at all. `root` is the
   * context's root, in PEM.
   */
  readonly dates?: { readonly root: string; readonly nowMs: number | undefined };
}

/** The code of the error when the other end's certificate is not from any channel, as when a proxy inspects TLS. */
export const INTERCEPTED = "HALOCAST_INTERCEPTED";

/** The address that each socket was dialled for. Its ClientHello must name the route, and may name the host. */
const dialled = new WeakMap<Socket, string>();

/** Opens a TCP connection to a cloud pod. An outside edge that has a proxy goes through it. */
export async function dial(address: string, signal: AbortSignal): Promise<Socket> {
  const proxy = proxyOf(address);
  if (!proxy) return dialDirect(address, signal);
  return remembered(await openTunnel(proxy, splitRoute(address).hostPort, signal), address);
}

/** The proxy that `dial` uses for an address, if any. */
export function proxyOf(address: string): Proxy | undefined {
  return isDiallingFromOutside() ? cloudProxyFor(new URL(`https://${splitRoute(address).hostPort}`)) : undefined;
}

/** Opens a TCP connection without a proxy. A name's IPv4 address is tried first, because NATs are only crossed in IPv4. */
export async function dialDirect(address: string, signal: AbortSignal): Promise<Socket> {
  const { host, port } = splitAddress(address);
  const open = (family?: number): Promise<Socket> =>
    opened(remembered(connectTcp({ host, port, family }), address), "connect", signal);
  if (isIP(host)) return open();
  return open(4).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== "ENOTFOUND" && error.code !== "ENETUNREACH") throw error;
    // A name with no IPv6 address must not hide that the machine has no route.
    return open(6).catch((second: NodeJS.ErrnoException) =>
      Promise.reject(second.syscall === "getaddrinfo" ? error : second),
    );
  });
}

/** Dials from a port that other connections may share, in IPv4 unless `localAddress` is IPv6. With 0, the system chooses the port. */
export function dialFrom(
  localPort: number,
  address: string,
  signal: AbortSignal,
  localAddress = "0.0.0.0",
): Promise<Socket> {
  const socket = connectTcp({ ...splitAddress(address), family: isIP(localAddress), localAddress, localPort });
  return opened(remembered(socket, address), "connect", signal);
}

export async function secure(socket: Socket, handshake: Handshake): Promise<TLSSocket> {
  const { context, purpose, signal, mark } = handshake;
  const address = dialled.get(socket) ?? "";
  const { route } = splitRoute(address);
  const secured = connectTls({
    socket,
    secureContext: context,
    servername: serverNameOf(address),
    ALPNProtocols: [PURPOSES[purpose], ...(mark ? [MARKS[mark]] : []), ...(route ? [ROUTE_MARK + route] : [])],
    // The certificate is judged below, before anything is sent. Node would judge it by the system's clock.
    rejectUnauthorized: false,
    checkServerIdentity: () => undefined,
  });
  const refusal = refusalOf(await opened(secured, "secureConnect", signal), handshake);
  if (!refusal) return secured;
  secured.destroy();
  throw refusal;
}

/** Why the server that has completed a handshake is not to be trusted, if it is not. */
function refusalOf(socket: TLSSocket, { check, dates }: Handshake): Error | undefined {
  const fault = dates
    ? chainFaultOf(socket, dates.root, dates.nowMs)
    : socket.authorized
      ? undefined
      : String(socket.authorizationError);
  const credential = credentialOf(socket.getPeerCertificate());
  if (!credential) return Object.assign(new Error("its certificate is not a peer's"), { code: INTERCEPTED });
  if (fault) return Object.assign(new Error(`its certificate is not valid (${fault})`), { code: fault });
  const problem = check(credential);
  return problem === undefined ? undefined : new Error(problem);
}

/** The name for SNI, by which a firewall may filter. In a cluster none is sent, because a service mesh would route by it. */
function serverNameOf(address: string): string | undefined {
  const { host } = splitAddress(address);
  return isDiallingFromOutside() && host !== "" && !isIP(host) ? host : undefined;
}

function remembered(socket: Socket, address: string): Socket {
  dialled.set(socket, address);
  return socket;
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
