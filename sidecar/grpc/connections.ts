import type { TLSSocket } from "node:tls";
import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import { GrpcConnection } from "../../common/grpc/client.ts";
import type { Swarm } from "../../common/model/swarm.ts";
import type { LinkLog } from "./link-log.ts";
import { Redials } from "./redials.ts";
import { isReset } from "../../common/tls/resets.ts";

/** A connection outlives its last call by this long, since parents and repairs tend to recur. */
const IDLE_MS = 20_000;
const OPENING_MS = 5000;
/** A connection that ends this soon has failed, since a TLS 1.3 server turns a client away after the handshake. */
const SHORT_LIFE_MS = 1000;

export type Open = (peer: Contact, signal: AbortSignal) => Promise<TLSSocket>;

/** Makes calls to other peers. */
export type PeerCalls = Pick<Connections, "use">;

interface Connection {
  readonly grpc: Promise<GrpcConnection>;
  /** Set when the TLS handshake is done. */
  opened?: { socket: TLSSocket; atMs: number };
  calls: number;
  idleTimer?: NodeJS.Timeout;
}

/** The connections on which this process calls other peers: one to each, opened when it is first needed. */
export class Connections {
  readonly #open: Open;
  readonly #log: LinkLog | undefined;
  readonly #redials = new Redials(Math.random);
  /** The connection for new calls to each peer. Invariant: each is also in `#all`, which has those not yet closed. */
  readonly #current = new Map<string, Connection>();
  readonly #all = new Set<Connection>();
  #isClosed = false;

  constructor(open: Open, log?: LinkLog) {
    this.#log = log;
    this.#open = open;
  }

  /** Runs `work` on the connection to a peer, which stays open meanwhile. Fails at once if the peer is in backoff. */
  async use<Result>(peer: Contact, work: (grpc: GrpcConnection) => Promise<Result>): Promise<Result> {
    const key = `${peer.id} ${peer.key} ${peer.address}`;
    const known = this.#current.get(key);
    if (known?.opened && isReset(known.opened.socket)) this.#lose(key, known);
    if (!this.#current.has(key) && !this.#redials.take(key, performance.now()))
      throw new Error(`the last connection to ${peer.id} failed, and it is too soon for another`);
    const connection = this.#current.get(key) ?? this.#connect(key, peer);
    clearTimeout(connection.idleTimer);
    connection.calls++;
    try {
      return await work(await connection.grpc);
    } catch (error) {
      if (!this.#isClosed) this.#log?.failed(peer, error, performance.now());
      throw error;
    } finally {
      if (--connection.calls === 0) {
        const idleMs = this.#current.get(key) === connection ? IDLE_MS : 0;
        connection.idleTimer = setTimeout(() => this.#end(key, connection), idleMs).unref();
      }
    }
  }

  /** Makes one swarm's calls. The tracks of a channel share each connection. */
  forSwarm(swarm: Swarm): PeerCalls {
    return { use: (peer, work) => this.use(peer, (grpc) => work(grpc.forSwarm(swarm))) };
  }

  /** Gives new calls new connections, which show the new certificate. Calls that are under way go on. */
  retire(): void {
    for (const [key, connection] of this.#current) if (connection.calls === 0) this.#end(key, connection);
    this.#current.clear();
  }

  /** Ends every connection and its calls, so that what the other ends have queued on them is never sent. */
  reset(): void {
    for (const [key, connection] of this.#current) this.#end(key, connection);
    for (const connection of this.#all) this.#end("", connection);
  }

  close(): void {
    this.#isClosed = true;
    this.#current.clear();
    for (const connection of this.#all) this.#end("", connection);
  }

  #connect(key: string, peer: Contact): Connection {
    const grpc = this.#open(peer, AbortSignal.timeout(OPENING_MS)).then(async (socket) => {
      connection.opened = { socket, atMs: performance.now() };
      socket.once("close", () => {
        this.#lose(key, connection);
        this.#end(key, connection);
      });
      const opened = await GrpcConnection.over(socket);
      opened.onceSpent(() => this.#lose(key, connection));
      return opened;
    });
    const connection: Connection = { grpc, calls: 0 };
    grpc.catch(() => {
      this.#redials.failed(key, performance.now());
      this.#end(key, connection);
    });
    this.#current.set(key, connection);
    this.#all.add(connection);
    return connection;
  }

  /** Takes a connection that can carry no new call out of use. Calls under way may finish, as a GOAWAY allows. */
  #lose(key: string, connection: Connection): void {
    if (this.#current.get(key) !== connection) return;
    this.#current.delete(key);
    const nowMs = performance.now();
    if (connection.opened && nowMs - connection.opened.atMs >= SHORT_LIFE_MS) this.#redials.worked(key);
    else this.#redials.failed(key, nowMs);
    if (connection.calls === 0) this.#end(key, connection);
  }

  #end(key: string, connection: Connection): void {
    if (this.#current.get(key) === connection) {
      this.#current.delete(key);
      // A connection that this end closes for being idle has worked.
      if (connection.opened) this.#redials.worked(key);
    }
    clearTimeout(connection.idleTimer);
    if (!this.#all.delete(connection)) return;
    connection.grpc.then(
      (grpc) => grpc.close(),
      () => undefined,
    );
  }
}
