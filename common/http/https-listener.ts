import { constants } from "node:crypto";
import type { RequestListener, Server as Http1Server } from "node:http";
import { createServer as createHttp2Server, type ServerHttp2Session } from "node:http2";
import { createServer as createTcpServer, type Socket } from "node:net";
import { createServer as createTlsServer, type SecureContextOptions, type TLSSocket } from "node:tls";
import { HandshakeQueue, type HandshakeLimits } from "../tls/handshake-queue.ts";
import { noteTcpSocket } from "./carrier.ts";
import { afterHandshake, type Connections } from "./connections.ts";
import { Http2Connection, HTTP2_OPTIONS } from "./http2-connection.ts";
import { sliceWrites } from "./slices.ts";

/** The time from a connection's start to the end of its handshake. */
const HANDSHAKE_MS = 10_000;
/** A browser waits long, and shows an error page if it is refused. A whole office may come from one address. */
const HANDSHAKE_LIMITS: HandshakeLimits = { mostWaiting: 4096, longestWaitMs: 8000, mostFromAddress: 64 };
/** OpenSSL's SSL_OP_PRIORITIZE_CHACHA: a client that prefers ChaCha20, for lack of AES instructions, gets that. */
const PRIORITISE_CHACHA = 0x200000;
/** Only ciphers that HTTP/2 allows. AES-128 is first, as it takes the least CPU. */
const POLICY: SecureContextOptions = {
  minVersion: "TLSv1.2",
  ciphers:
    "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256:" +
    "ECDHE-ECDSA-AES128-GCM-SHA256:ECDHE-RSA-AES128-GCM-SHA256:ECDHE+AESGCM:ECDHE+CHACHA20",
  honorCipherOrder: true,
  secureOptions: constants.SSL_OP_NO_RENEGOTIATION | PRIORITISE_CHACHA,
};
const PLAIN_REQUEST = /^[A-Z]{3,7} /;
const USE_HTTPS =
  "HTTP/1.1 400 Bad Request\r\ncontent-type: text/plain\r\nconnection: close\r\n\r\n" +
  "This port speaks HTTPS. Begin the URL with https://.\n";

/**
 * Takes TLS connections for an HTTP server, and speaks HTTP/2 on those that ask for it. The others go to that server as
 * its own do, so both ports share its handlers and its limits.
 */
export class HttpsListener {
  readonly tcp = createTcpServer({ noDelay: true, pauseOnConnect: true }, (socket) => this.#accept(socket));
  readonly #tls = createTlsServer({ ...POLICY, ALPNProtocols: ["h2", "http/1.1", "http/1.0"] });
  readonly #http2 = createHttp2Server(HTTP2_OPTIONS);
  readonly #handshakes = new HandshakeQueue(
    (socket) => this.#tls.emit("connection", socket),
    () => undefined,
    HANDSHAKE_LIMITS,
  );
  readonly #http1: Http1Server;
  readonly #connections: Connections;
  readonly #serve: RequestListener;
  /** The connections that have not finished their handshakes, each with the timer that ends it. */
  readonly #pending = new Map<Socket, NodeJS.Timeout>();
  readonly #http2Connections = new Set<Http2Connection>();
  #hasCertificate = false;

  constructor(http1: Http1Server, connections: Connections, serve: RequestListener) {
    this.#http1 = http1;
    this.#connections = connections;
    this.#serve = serve;
    afterHandshake(this.#tls, (tcp, secure) => this.#onSecure(tcp, secure));
  }

  /** Serves this certificate to new connections. Those that are open go on. Until the first, connections are closed. */
  setCertificate({ cert, key }: { cert: string; key: string }): void {
    this.#tls.setSecureContext({ ...POLICY, cert, key });
    this.#hasCertificate = true;
  }

  /** Refuses new connections, and sends GOAWAY on those of HTTP/2. */
  stopListening(): void {
    this.tcp.close();
    for (const socket of this.#pending.keys()) socket.destroy();
    for (const connection of this.#http2Connections) connection.close();
  }

  close(): void {
    this.stopListening();
    for (const connection of this.#http2Connections) connection.destroy();
  }

  #accept(socket: Socket): void {
    if (!this.#hasCertificate) return void socket.destroy();
    this.#pending.set(
      socket,
      setTimeout(() => socket.destroy(), HANDSHAKE_MS),
    );
    socket.on("error", () => undefined).once("close", () => this.#endHandshake(socket));
    this.#connections.add(socket);
    this.#handshakes.add(socket, answerPlainRequest);
  }

  #endHandshake(tcp: Socket): void {
    clearTimeout(this.#pending.get(tcp));
    this.#pending.delete(tcp);
  }

  #onSecure(tcp: Socket, secure: TLSSocket): void {
    // A client that has reset its connection has no address by which to find the TCP socket, and `reset` needs that.
    if (tcp === secure) return void secure.destroy();
    this.#endHandshake(tcp);
    this.#handshakes.finished(secure);
    this.#connections.remove(tcp);
    noteTcpSocket(secure, tcp);
    if (secure.alpnProtocol === "h2") return this.#startHttp2(secure);
    sliceWrites(secure);
    // As on the plain port, a client that has closed its own side is still answered.
    secure.allowHalfOpen = true;
    this.#http1.emit("connection", secure);
  }

  #startHttp2(socket: TLSSocket): void {
    // A session shows only a proxy for its socket. The server makes the session before `emit` returns.
    this.#http2.once("session", (session: ServerHttp2Session) => {
      const connection = new Http2Connection(session, socket, this.#connections, this.#serve);
      this.#http2Connections.add(connection);
      socket.once("close", () => this.#http2Connections.delete(connection));
    });
    this.#http2.emit("connection", socket);
  }
}

/** Tells a client that speaks plain HTTP what is wrong. It would otherwise see only a closed connection. */
function answerPlainRequest(socket: Socket, first: Buffer): boolean {
  if (!PLAIN_REQUEST.test(first.toString("latin1", 0, 8))) return false;
  socket.end(USE_HTTPS).resume();
  return true;
}
