import {
  CallCredentials,
  Channel,
  ChannelCredentials,
  credentials,
  logVerbosity,
  Metadata,
  Server,
  setLogVerbosity,
  type CallOptions,
  type ChannelOptions,
  type ClientOptions,
  type ClientReadableStream,
  type experimental,
  type ServerOptions,
  type ServiceError,
} from "@grpc/grpc-js";
import { once } from "node:events";
import { createServer, type AddressInfo } from "node:net";
import type { TLSSocket } from "node:tls";

/** The largest block is 64 KiB of payload and its tables. */
const MAX_ANSWER_BYTES = 256 * 1024;
/** Settings list up to five thousand nodes by name, and a report two thousand pods. */
export const MAX_STEERING_BYTES = 2 * 2 ** 20;

const EITHER_END: ChannelOptions = {
  "grpc.enable_channelz": 0,
  "grpc.keepalive_time_ms": 10_000,
  "grpc.keepalive_timeout_ms": 5000,
};

const CLIENT: ChannelOptions = {
  ...EITHER_END,
  // The default of 64 KiB would hold a 50 ms link to about 6 Mbit/s.
  "grpc-node.flow_control_window": 4 * 2 ** 20,
  "grpc.enable_http_proxy": 0,
  "grpc.enable_retries": 0,
  "grpc.use_local_subchannel_pool": 1,
  "grpc.default_authority": "halocast",
};

type ClientClass<Client> = new (address: string, credentials: ChannelCredentials, options: ClientOptions) => Client;

// grpc-js would print each header that it cannot read, so anyone could write to a pod's log.
if (!process.env.GRPC_VERBOSITY) setLogVerbosity(logVerbosity.NONE);

let decoyPort: Promise<number> | undefined;

/** gRPC as a client, over one socket that was opened elsewhere: by dialling, by being dialled, or by a punch. */
export class Wire {
  readonly socket: TLSSocket;
  readonly #channel: Channel;

  private constructor(socket: TLSSocket, port: number, maxAnswerBytes: number) {
    const options = { ...CLIENT, "grpc.max_receive_message_length": maxAnswerBytes };
    this.socket = socket;
    this.#channel = new Channel(`ipv4:127.0.0.1:${port}`, new OpenSocket(socket), options);
  }

  static async over(socket: TLSSocket, maxAnswerBytes = MAX_ANSWER_BYTES): Promise<Wire> {
    return new Wire(socket, await (decoyPort ??= listenAsDecoy()), maxAnswerBytes);
  }

  /** Begins HTTP/2 now, where the first call otherwise would. */
  connect(): void {
    this.#channel.getConnectivityState(true);
  }

  client<Client>(Client: ClientClass<Client>): Client {
    return new Client("", credentials.createInsecure(), { channelOverride: this.#channel });
  }

  close(): void {
    this.#channel.close();
    this.socket.destroy();
  }
}

/**
 * grpc-js cannot be given a socket. It dials, and lets its credentials wrap the connection; so it is left to dial a
 * decoy on loopback, and these credentials give it the real socket in its place.
 */
class OpenSocket extends ChannelCredentials {
  #socket: TLSSocket | undefined;

  constructor(socket: TLSSocket) {
    super();
    this.#socket = socket;
  }

  _isSecure(): boolean {
    return true;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: (decoy) => {
        const socket = this.#socket;
        this.#socket = undefined;
        decoy.on("error", () => undefined).resetAndDestroy();
        if (socket && !socket.destroyed) return Promise.resolve({ socket, secure: true });
        return Promise.reject(new Error("the connection has ended"));
      },
      waitForReady: () => Promise.resolve(),
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy: () => undefined,
    };
  }
}

async function listenAsDecoy(): Promise<number> {
  const server = createServer((socket) =>
    socket
      .on("error", () => undefined)
      .end()
      .unref(),
  ).unref();
  server.maxConnections = 4096;
  await once(server.listen(0, "127.0.0.1"), "listening");
  return (server.address() as AddressInfo).port;
}

export function newServer(options: ServerOptions): Server {
  return new Server({ ...EITHER_END, "grpc.max_connection_idle_ms": 60_000, ...options });
}

export type Respond<Answer> = (error: ServiceError | null, answer: Answer) => void;

/** Makes a unary call, with a deadline. */
export function ask<Answer>(
  timeoutMs: number,
  call: (metadata: Metadata, options: CallOptions, respond: Respond<Answer>) => unknown,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    call(new Metadata(), { deadline: Date.now() + timeoutMs }, (error, answer) =>
      error ? reject(error) : resolve(answer),
    );
  });
}

/** Reads a server stream until it ends, however it does, or until the signal cancels it. */
export function follow<Message>(
  open: () => ClientReadableStream<Message>,
  onMessage: (message: Message) => void,
  signal: AbortSignal,
): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  const call = open();
  signal.addEventListener("abort", () => call.cancel());
  call.on("data", (message: Message) => signal.aborted || onMessage(message));
  // The status event reports errors too, but an error with no listener would end the process.
  call.on("error", () => undefined);
  return new Promise((resolve) => call.on("status", () => resolve()));
}
