import {
  ServerCredentials,
  ServerInterceptingCall,
  type ConnectionInjector,
  type Metadata,
  type Server,
  type ServerInterceptor,
  type ServiceDefinition,
  type UntypedServiceImplementation,
} from "@grpc/grpc-js";
import { EventEmitter, once } from "node:events";
import { createServer, type AddressInfo, type Server as TcpServer, type Socket } from "node:net";
import { createServer as createTlsServer, type Server as TlsServer, type TLSSocket } from "node:tls";
import type { DenyList } from "../../proto/generated/halocast/v1/session.ts";
import { remoteHostOf } from "../../common/process/address-scope.ts";
import type { Identity } from "../../common/identity/identity.ts";
import { credentialOf } from "../../common/identity/subject.ts";
import { SetMap } from "../../common/base/set-map.ts";
import { TokenBuckets, scaledRate } from "../../common/base/token-bucket.ts";
import type { Credential } from "../../common/model/credential.ts";
import { joinAddress } from "../../common/base/host-port.ts";
import { dial, dialDirect, NO_ANSWER, PURPOSES, secure, type Purpose } from "../../common/grpc/dial.ts";
import { MAX_STEERING_BYTES, newServer } from "../../common/grpc/client.ts";
import { callerOf, Authoriser, quotaHolderOf, type ExpectedPeer } from "./authoriser.ts";
import { HandshakeQueue, type Divert } from "../../common/tls/handshake-queue.ts";
import { PEER_HANDSHAKES } from "./handshake-limits.ts";
import { PendingConnections } from "./pending-connections.ts";
import { closeOnReset } from "../../common/tls/resets.ts";
import type { Refusal, RejectReason } from "../../common/identity/refusal.ts";
import { MAX_POOL_CHANNELS, MAX_POOL_DISTRIBUTIONS } from "../../common/model/pool.ts";
import type { Swarm } from "../../common/model/swarm.ts";
import { chainFaultOf } from "../../common/identity/peer-chain.ts";
import { trustedNowMs } from "../../common/identity/trusted-clock.ts";
import { ServiceTable } from "./service-table.ts";
import { hasHeader, inheritOrigin, readHeader, setOrigin } from "./forwarded-origin.ts";

/** The largest request, and the most calls on one connection, for each kind of caller. */
const CALLERS = {
  anonymous: { bytes: 8 * 1024, calls: 4 },
  peer: { bytes: 32 * 1024, calls: 512 },
  operator: { bytes: MAX_STEERING_BYTES, calls: 8 },
};
/** The limits on each peer's connections. A joining edge opens a binding for each parent that it punches to. */
const CONNECTIONS = { most: 128, burst: 256, perSecond: 32 };
/** A pool's edge has a connection to a peer for each channel and transfer, and a second while its certificate is renewed. */
const POOL_CONNECTIONS = CONNECTIONS.most + 2 * (MAX_POOL_CHANNELS + MAX_POOL_DISTRIBUTIONS);
/** How long a binding's connection stays open. It keeps a NAT's mapping alive while a punch is made from the same port. */
const BINDING_MS = 10_000;
/** How long a caller has to read what is left of a call that has been ended. */
const LINGER_MS = 5000;
const REVIEW_MS = 1000;

type ServerCall = EventEmitter & { metadata: Metadata; cancelled: boolean };

/** What a gRPC service needs of the process that serves it. */
export interface ServiceHost extends Pick<Endpoint, "identity" | "authoriser" | "endCall" | "release"> {
  /** The channel whose calls are served, if they are only one channel's. */
  readonly channel?: string;
  addService(definition: ServiceDefinition, implementation: UntypedServiceImplementation): void;
}

interface Events {
  /** A reachability probe has arrived from this address. */
  probe: [from: string];
}

/** A process's gRPC server and TLS identity. It does its own TLS, so that any socket can carry calls either way. */
export class Endpoint extends EventEmitter<Events> {
  readonly identity: Identity;
  readonly authoriser: Authoriser;
  /** A source sets this, to pass on the connections that are for another process. */
  divert: Divert | undefined;
  /** The key under which a gateway vouches for the origin of what it passes on to this pod. */
  originKey: Uint8Array | undefined;
  /** Whether this is the endpoint of a pool's edge, which its peers call for many channels. */
  isPoolEdge = false;
  readonly #onReject: (reason: RejectReason) => void;
  readonly #pendingConnections: PendingConnections;
  readonly #tls: TlsServer;
  readonly #handshakes = new HandshakeQueue(
    (socket) => this.#tls.emit("connection", socket),
    () => this.#onReject("flood"),
    PEER_HANDSHAKES,
  );
  readonly #servers: Record<keyof typeof CALLERS, { server: Server; injector: ConnectionInjector }>;
  readonly #services: ServiceTable;
  readonly #listeners: TcpServer[] = [];
  /** The authenticated connections, by quota holder. */
  readonly #connections = new Map<string, Map<TLSSocket, Credential>>();
  readonly #openings = new TokenBuckets();
  /** Those who wait for a peer to open a connection for a reversal, by that peer's key, the earliest first. */
  readonly #reversals = new SetMap<string, (socket: TLSSocket) => void>();
  readonly #timer = setInterval(() => this.#review(), REVIEW_MS).unref();

  /** `ownSwarm` is that of a call which names none. */
  constructor(identity: Identity, onReject: (reason: RejectReason) => void, ownSwarm?: Swarm) {
    super();
    this.identity = identity;
    this.authoriser = new Authoriser(onReject, ownSwarm?.channel === "" ? "pool" : "channel");
    this.#onReject = onReject;
    this.#pendingConnections = new PendingConnections(onReject);
    // A bad certificate counts as none, so that its holder is told why each call fails.
    const options = { requestCert: true, rejectUnauthorized: false, ALPNProtocols: Object.values(PURPOSES) };
    this.#tls = createTlsServer({ ...options, ...identity.tlsOptions }, (socket) => this.#secured(socket));
    identity.on("certified", () => this.#tls.setSecureContext(identity.tlsOptions));
    const interceptor: ServerInterceptor = (method, call) =>
      this.#pendingConnections.called(call.getConnectionInfo())
        ? this.authoriser.interceptor(method, call)
        : new ServerInterceptingCall(call, { start: () => undefined });
    const serverFor = ({ bytes, calls }: typeof CALLERS.peer): { server: Server; injector: ConnectionInjector } => {
      const limits = { "grpc.max_receive_message_length": bytes, "grpc.max_concurrent_streams": calls };
      const server = newServer({ ...limits, interceptors: [interceptor] });
      return { server, injector: server.createConnectionInjector(ServerCredentials.createInsecure()) };
    };
    const { anonymous, peer, operator } = CALLERS;
    this.#servers = { anonymous: serverFor(anonymous), peer: serverFor(peer), operator: serverFor(operator) };
    this.#services = new ServiceTable((definition, implementation) => {
      for (const { server } of Object.values(this.#servers)) server.addService(definition, implementation);
    }, ownSwarm);
  }

  /** Serves these methods to the calls of any swarm. */
  addService(definition: ServiceDefinition, implementation: UntypedServiceImplementation): void {
    this.#services.add(definition, implementation);
  }

  /** Serves the services that are added to the result to one swarm's calls, until the signal aborts. */
  hostFor(swarm: Swarm, signal: AbortSignal): ServiceHost {
    return {
      channel: swarm.channel,
      identity: this.identity,
      authoriser: this.authoriser,
      endCall: (call, ending) => this.endCall(call, ending),
      release: (call) => this.release(call),
      addService: (definition, implementation) =>
        signal.addEventListener("abort", this.#services.add(definition, implementation, swarm)),
    };
  }

  /** Listens until the signal aborts, on all interfaces if there is no host. Returns the port, which the system chooses if it is given as 0. */
  async listen(host: string | undefined, port: number, setting = "--grpc-port", signal?: AbortSignal): Promise<number> {
    const listener = createServer({ pauseOnConnect: true }, (socket) => this.accept(socket));
    await once(listener.listen({ port, host, signal, backlog: 4096 }), "listening").catch(({ message }: Error) => {
      throw new Error(`cannot serve gRPC on port ${port}: ${message}. Choose another with ${setting}.`);
    });
    this.#listeners.push(listener);
    // Running out of file descriptors must not end the process.
    listener.on("error", () => this.#onReject("flood"));
    return (listener.address() as AddressInfo).port;
  }

  /** Takes a connection on which the other end will begin TLS. */
  accept(socket: Socket): void {
    this.#accept(socket, (own, first) => this.#acceptFromGateway(own, first) || (this.divert?.(own, first) ?? false));
  }

  #accept(socket: Socket, divert: Divert | undefined): void {
    socket.setNoDelay().on("error", () => undefined);
    if (!this.identity.credential) socket.destroy();
    else if (this.#pendingConnections.add(socket)) this.#handshakes.add(socket, divert);
  }

  /** Takes a gateway's header off a connection, which then counts as one from the edge's own address. */
  #acceptFromGateway(socket: Socket, first: Buffer): boolean {
    const header = this.originKey && hasHeader(first) ? readHeader(first, this.originKey) : undefined;
    if (!header) return false;
    this.letGo(socket);
    setOrigin(socket, header.origin);
    socket.unshift(header.rest);
    this.#accept(socket, this.divert);
    return true;
  }

  /** Stops counting a diverted connection against the limits. Whoever takes it applies its own. */
  letGo(socket: Socket): void {
    this.#pendingConnections.authenticated(socket);
  }

  /** Begins TLS on a connection, and makes sure of who is at the other end. */
  secure(socket: Socket, peer: ExpectedPeer, purpose: Purpose, signal: AbortSignal): Promise<TLSSocket> {
    // A session is with whoever is the source, and only a link is with a peer that is known by name.
    const mark = peer.mark ?? (peer.id ? "link" : undefined);
    const check = this.authoriser.expecting(peer);
    const { context, root } = this.identity;
    return secure(socket, { context, purpose, check, signal, mark, dates: { root, nowMs: trustedNowMs() } });
  }

  /** Opens a TLS connection to the peer at this address. Only a cloud pod is dialled through a proxy. */
  async dial(address: string, peer: ExpectedPeer, purpose: Purpose, signal: AbortSignal): Promise<TLSSocket> {
    return this.secure(await (peer.role === "edge" ? dialDirect : dial)(address, signal), peer, purpose, signal);
  }

  /**
   * Waits for the peer with this key to open a connection for a reversal. One that nobody waits for is closed. Several
   * channels may wait for the same peer, and each gets a connection of its own, in turn.
   */
  reversalFrom(key: string, signal: AbortSignal): Promise<TLSSocket> {
    return new Promise((resolve, reject) => {
      const end = (socket?: TLSSocket): void => {
        this.#reversals.delete(key, end);
        signal.removeEventListener("abort", giveUp);
        if (socket) resolve(socket);
        else reject(new Error(NO_ANSWER));
      };
      const giveUp = (): void => end();
      this.#reversals.add(key, end);
      signal.addEventListener("abort", giveUp);
      if (signal.aborted) giveUp();
    });
  }

  /** Serves calls on a connection that this end has opened for a reversal. */
  serve(socket: TLSSocket): void {
    const credential = credentialOf(socket.getPeerCertificate());
    if (credential && this.#count(socket, credential)) this.#servers.peer.injector.injectConnection(socket);
    else socket.destroy();
  }

  applyDenyList(denyList: DenyList): void {
    this.authoriser.update(denyList);
    this.#review();
  }

  /** Ends a streaming call with this status. */
  endCall(call: ServerCall, ending: Pick<Refusal, "code" | "details">): void {
    call.emit("error", ending);
    this.release(call);
  }

  /**
   * Gives the caller of an ended call a time to read the rest, or lose its connections. gRPC holds what was written
   * until it is read.
   */
  release(call: ServerCall): void {
    if (call.cancelled) return;
    const caller = callerOf(call);
    const timer = setTimeout(() => {
      this.#onReject("slow");
      for (const [socket, { key }] of this.#connections.get(quotaHolderOf(caller).name) ?? [])
        if (key === caller.key) socket.destroy();
    }, LINGER_MS).unref();
    call.once("cancelled", () => clearTimeout(timer));
  }

  close(): void {
    clearInterval(this.#timer);
    for (const listener of this.#listeners) listener.close();
    for (const { server } of Object.values(this.#servers)) server.forceShutdown();
    for (const connections of this.#connections.values()) for (const socket of connections.keys()) socket.destroy();
    this.#pendingConnections.close();
  }

  #review(): void {
    for (const connections of this.#connections.values())
      for (const [socket, credential] of connections) if (this.authoriser.denialOf(credential)) socket.destroy();
  }

  #secured(socket: TLSSocket): void {
    inheritOrigin(socket);
    this.#handshakes.finished(socket);
    socket.on("error", () => undefined);
    // grpc-js reads this field too.
    socket.authorized = chainFaultOf(socket, this.identity.root, trustedNowMs()) === undefined;
    const credential = socket.authorized ? credentialOf(socket.getPeerCertificate()) : undefined;
    const isGrpc = socket.alpnProtocol === PURPOSES.grpc;
    if (!credential || this.authoriser.refusalOf(credential)) {
      // A forged signature leaves an error in OpenSSL that would fail the first read anyway.
      const isForged = String(socket.authorizationError) === "CERT_SIGNATURE_FAILURE";
      if (isGrpc && !isForged) return this.#servers.anonymous.injector.injectConnection(socket);
      this.#onReject("credential");
      return void socket.destroy();
    }
    if (!this.#count(socket, credential)) return void socket.destroy();
    this.#pendingConnections.authenticated(socket);
    if (isGrpc) this.#servers[credential.role === "operator" ? "operator" : "peer"].injector.injectConnection(socket);
    else this.#serveOther(socket, credential);
  }

  #serveOther(socket: TLSSocket, credential: Credential): void {
    if (socket.alpnProtocol === PURPOSES.binding) {
      const timer = setTimeout(() => socket.destroy(), BINDING_MS);
      socket.on("close", () => clearTimeout(timer)).resume();
      return void socket.write(`${joinAddress(remoteHostOf(socket), socket.remotePort ?? 0)}\n`);
    }
    if (socket.alpnProtocol === PURPOSES.probe) this.emit("probe", remoteHostOf(socket));
    const take = socket.alpnProtocol === PURPOSES.reversal && this.#reversals.first(credential.key);
    if (take) take(socket);
    else socket.destroy();
  }

  /** Counts a connection against its peer's quota. Returns false if the peer has too many, or opens them too fast. */
  #count(socket: TLSSocket, credential: Credential): boolean {
    const { name, maxUses } = quotaHolderOf(credential);
    const connections = this.#connections.get(name) ?? new Map<TLSSocket, Credential>();
    const rate = scaledRate(CONNECTIONS, maxUses);
    const most = this.isPoolEdge ? POOL_CONNECTIONS : CONNECTIONS.most;
    if (connections.size >= most * maxUses || !this.#openings.of(name).take(rate, performance.now())) {
      this.#onReject("flood");
      return false;
    }
    this.#connections.set(name, connections.set(socket, credential));
    closeOnReset(socket);
    socket.once("close", () => {
      connections.delete(socket);
      if (connections.size === 0) this.#connections.delete(name);
    });
    return true;
  }
}
