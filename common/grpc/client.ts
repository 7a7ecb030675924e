import {
  connectivityState,
  credentials,
  logVerbosity,
  Metadata,
  Server,
  setLogVerbosity,
  status,
  type CallOptions,
  type Channel,
  type ChannelCredentials,
  type ChannelOptions,
  type ClientOptions,
  type ClientReadableStream,
  type ServerOptions,
  type ServiceError,
  type StatusObject,
} from "@grpc/grpc-js";
import type { TLSSocket } from "node:tls";
import { Refusal } from "../identity/refusal.ts";
import { swarmName, type Swarm } from "../model/swarm.ts";
import { headerOf, SWARM_HEADER } from "./swarm-header.ts";
import { channelOver } from "./grpc-internals.ts";
import { closeOnReset } from "../tls/resets.ts";

/** The limit on an answer's size. The largest block is 64 KiB of payload and its tables. */
const MAX_ANSWER_BYTES = 256 * 1024;
/** The limit on the operator's messages. Settings name up to 5,000 nodes, and a report up to 2,000 pods. */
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

/** A gRPC client's connection, over a socket that is already open: dialled, accepted in a reversal, or hole-punched. */
export class GrpcConnection {
  readonly socket: TLSSocket;
  readonly #channel: Channel;
  readonly #options: ClientOptions;
  readonly #views = new Map<string, GrpcConnection>();

  private constructor(socket: TLSSocket, channel: Channel, swarm?: Swarm) {
    this.socket = socket;
    this.#channel = channel;
    this.#options = { channelOverride: channel, ...(swarm && { callInvocationTransformer: naming(swarm) }) };
  }

  static async over(socket: TLSSocket, maxAnswerBytes = MAX_ANSWER_BYTES): Promise<GrpcConnection> {
    const options = { ...CLIENT, "grpc.max_receive_message_length": maxAnswerBytes };
    closeOnReset(socket);
    return new GrpcConnection(socket, await channelOver(socket, options));
  }

  /** Begins HTTP/2 now, where the first call otherwise would. */
  connect(): void {
    this.#channel.getConnectivityState(true);
  }

  /**
   * Calls `listener` once, when gRPC will begin no more calls here: after a GOAWAY, an unanswered ping or `close`. The
   * socket may stay open long after that, because Node waits for the other end to close its half.
   */
  onceSpent(listener: () => void): void {
    const { READY, TRANSIENT_FAILURE, SHUTDOWN } = connectivityState;
    const watch = (previous?: connectivityState): void => {
      const state = this.#channel.getConnectivityState(false);
      if (previous === READY || state === TRANSIENT_FAILURE || state === SHUTDOWN) listener();
      else this.#channel.watchConnectivityState(state, Infinity, () => watch(state));
    };
    watch();
  }

  /** The same connection, with calls that name this swarm. It is the same object for the same swarm. */
  forSwarm(swarm: Swarm): GrpcConnection {
    const name = swarmName(swarm);
    const view = this.#views.get(name) ?? new GrpcConnection(this.socket, this.#channel, swarm);
    this.#views.set(name, view);
    return view;
  }

  client<Client>(Client: ClientClass<Client>): Client {
    return new Client("", credentials.createInsecure(), this.#options);
  }

  close(): void {
    this.#channel.close();
    this.socket.destroy();
  }
}

function naming(swarm: Swarm): NonNullable<ClientOptions["callInvocationTransformer"]> {
  const header = headerOf(swarm);
  return (properties) => {
    properties.metadata.set(SWARM_HEADER, header);
    return properties;
  };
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

/** Reads a server stream until it ends or the signal cancels it. It fails with any other status than OK. */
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
  return new Promise((resolve, reject) =>
    call.on("status", ({ code, details }: StatusObject) =>
      code === status.OK || signal.aborted ? resolve() : reject(new Refusal(code, details)),
    ),
  );
}
