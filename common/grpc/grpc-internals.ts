// Everything that relies on parts of grpc-js which are not its public API. package.json pins the version, and
// `checkGrpcInternals` tries each part when a process starts, because a package manager can override the pin.
import {
  CallCredentials,
  Channel,
  ChannelCredentials,
  Client,
  compressionAlgorithms,
  credentials,
  Metadata,
  Server,
  ServerCredentials,
  ServerInterceptingCall,
  type ChannelOptions,
  type experimental,
  type MethodDefinition,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
  type ServerWritableStream,
} from "@grpc/grpc-js";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { createServer, type AddressInfo, type Socket } from "node:net";
import { duplexPair, Writable } from "node:stream";

/** The HTTP/2 stream of each call that `rememberStream` was given, by the call's metadata. */
const streams = new WeakMap<Metadata, Writable>();
let decoyPort: Promise<number> | undefined;

/** Keeps a call's HTTP/2 stream for `FrameWriter`. Only a server's first interceptor can reach the stream. */
export function rememberStream(metadata: Metadata, call: ServerInterceptingCallInterface): void {
  const { stream } = call as { stream?: unknown };
  if (stream instanceof Writable) streams.set(metadata, stream);
}

/**
 * Tells a server's first interceptor whether a call's requests are compressed. grpc-js removes the header, and begins
 * to inflate all of a frame's messages at once, which can take ten thousand times the frame's size.
 */
export function isCompressed(call: ServerInterceptingCallInterface): boolean {
  return (call as { incomingEncoding?: string }).incomingEncoding !== "identity";
}

type AnsweredCall = Pick<ServerWritableStream<unknown, unknown>, "metadata" | "sendMetadata">;

/**
 * Writes gRPC frames straight to a call's HTTP/2 stream. grpc-js would copy a block for each child, and make a system
 * call for each block of a burst. Here children share one frame, and the frames of one turn go in one write.
 */
export class FrameWriter {
  readonly #call: AnsweredCall;
  readonly #stream: Writable;
  #hasBegun = false;

  constructor(call: AnsweredCall) {
    const stream = streams.get(call.metadata);
    if (!stream) throw new Error("a call no longer has the field stream");
    this.#call = call;
    this.#stream = stream;
  }

  /** The bytes that were written and that the caller has not made room for. */
  get backlogBytes(): number {
    return this.#stream.writableLength;
  }

  /** Takes a frame, or its next part. `onSent` is called when the bytes have left the backlog. */
  write(frame: Uint8Array, onSent?: () => void): void {
    const stream = this.#stream;
    if (!stream.writable) return;
    if (!this.#hasBegun) this.#call.sendMetadata(new Metadata());
    this.#hasBegun = true;
    if (stream.writableCorked === 0) {
      stream.cork();
      process.nextTick(() => stream.uncork());
    }
    stream.write(frame, onSent);
  }
}

/**
 * Makes a client's channel over a socket that is already open. grpc-js cannot be given a socket: it dials, and lets its
 * credentials wrap the connection. So it dials a decoy on loopback, and the credentials return this socket instead.
 */
export async function channelOver(socket: Socket, options: ChannelOptions): Promise<Channel> {
  const port = await (decoyPort ??= listenAsDecoy());
  return new Channel(`ipv4:127.0.0.1:${port}`, new OpenSocket(socket), options);
}

class OpenSocket extends ChannelCredentials {
  #socket: Socket | undefined;

  constructor(socket: Socket) {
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

/** The time limit on the check, which takes milliseconds. It is too long for even a busy machine to reach. */
const CHECK_LIMIT_MS = 30_000;
const asItIs = (bytes: Buffer): Buffer => bytes;
const TRIAL: MethodDefinition<Buffer, Buffer> = {
  path: "/halocast.Internals/Try",
  requestStream: false,
  responseStream: true,
  requestSerialize: asItIs,
  requestDeserialize: asItIs,
  responseSerialize: asItIs,
  responseDeserialize: asItIs,
};

/** Throws, with the cause and the remedy, unless the installed grpc-js works as this file expects. */
export async function checkGrpcInternals(): Promise<void> {
  const problem = await findProblem();
  if (problem === undefined) return;
  const installed = manifestAt(createRequire(import.meta.url).resolve("@grpc/grpc-js/package.json")).version;
  const pinned = manifestAt(new URL("../../../package.json", import.meta.url)).dependencies["@grpc/grpc-js"];
  throw new Error(
    `cannot use the installed @grpc/grpc-js ${installed}, whose internals have moved: ${problem}. ` +
      `Install an unchanged @grpc/grpc-js ${pinned}, and remove any override of it.`,
  );
}

async function findProblem(): Promise<string | undefined> {
  // grpc-js calls the credentials from callbacks of its own, so a member that it misses is thrown there.
  let onThrow = (error: Error): void => void error;
  const thrown = new Promise<never>((_resolve, reject) => (onThrow = reject));
  process.on("uncaughtException", onThrow);
  try {
    const trials = Promise.all([tryCall(compressionAlgorithms.identity), tryCall(compressionAlgorithms.gzip)]);
    const [plain, compressed] = await Promise.race([trials, thrown]);
    return !plain && compressed ? undefined : "a call no longer has its compression in the field incomingEncoding";
  } catch (error) {
    return (error as Error).message;
  } finally {
    process.off("uncaughtException", onThrow);
  }
}

/** Makes a call within this process by every means above, and returns whether the server took it to be compressed. */
async function tryCall(compression: compressionAlgorithms): Promise<boolean> {
  let seemsCompressed = false;
  const interceptor: ServerInterceptor = (_method, call) =>
    new ServerInterceptingCall(call, {
      start: (next) =>
        next({
          onReceiveMetadata: (metadata, pass) => {
            seemsCompressed = isCompressed(call);
            rememberStream(metadata, call);
            pass(metadata);
          },
        }),
    });
  const server = new Server({ "grpc.enable_channelz": 0, interceptors: [interceptor] });
  server.addService({ trial: TRIAL }, { trial: answerTrial });
  const [near, far] = duplexPair();
  server.createConnectionInjector(ServerCredentials.createInsecure()).injectConnection(far);
  const channel = await channelOver(near as Socket, {
    "grpc.enable_channelz": 0,
    "grpc.enable_http_proxy": 0,
    "grpc.enable_retries": 0,
    "grpc.use_local_subchannel_pool": 1,
    "grpc.default_compression_algorithm": compression,
  });
  const client = new Client("", credentials.createInsecure(), { channelOverride: channel });
  const deadline = Date.now() + CHECK_LIMIT_MS;
  const call = client.makeServerStreamRequest(TRIAL.path, asItIs, asItIs, Buffer.of(0), { deadline });
  call.on("error", () => undefined);
  try {
    await once(call, "data");
    return seemsCompressed;
  } finally {
    // The timer of an open call would keep the process from ending.
    call.cancel();
    channel.close();
    server.forceShutdown();
  }
}

function answerTrial(call: ServerWritableStream<Buffer, Buffer>): void {
  try {
    // A frame is a flag for compression, a length of four bytes, and the message.
    new FrameWriter(call).write(Buffer.of(0, 0, 0, 0, 1, 0));
  } catch (error) {
    // grpc-js would not tell the caller the message of an error that is thrown.
    call.emit("error", error);
  }
}

function manifestAt(path: string | URL): { version: string; dependencies: Record<string, string> } {
  return JSON.parse(readFileSync(path, "utf8")) as ReturnType<typeof manifestAt>;
}
