import { randomBytes } from "node:crypto";
import type { Socket } from "node:net";
import { FlvRemuxer } from "../../remux/flv-remuxer.ts";
import { CAUSES, causeOf } from "../session/causes.ts";
import type { Session } from "../session/session.ts";
import { decodeAmf, encodeAmf, type AmfValue } from "./amf.ts";
import { ChunkReader, chunksOf, TYPES, type Message } from "./chunks.ts";
import { ProtocolError } from "./protocol-error.ts";

export const VERSION = 3;
export const USER_EVENTS = { streamBegin: 0, setBufferLength: 3, ping: 6, pong: 7 };

const HANDSHAKE_BYTES = 1536;
/** Each side acknowledges what it has received at least once in this many bytes, unless the other asks for more often. */
const WINDOW_BYTES = { usual: 2_500_000, least: 1024 };
/** The limit of unfinished messages, before and after the stream is accepted. One message is under 16 MiB. */
const PENDING_BYTES = { commands: 64 * 1024, media: 32 * 2 ** 20 };
/** The limit of unsent answers. The other end is not reading if it leaves more than this. */
const MAX_UNSENT_BYTES = 2 ** 20;
/** The sizes of the header before each FLV tag in an aggregate message, and of the trailer after it. */
const TAG = { headerBytes: 11, trailerBytes: 4 };

export interface Command {
  readonly name: string;
  /** The number that an answer repeats. */
  readonly transaction: number;
  readonly streamId: number;
  /** The command object, and then the arguments. */
  readonly args: AmfValue[];
}

/** What differs between the source as a server and as a client. */
export interface RtmpRole {
  /** Called when the handshake is over. */
  ready?(): void;
  command(command: Command): void;
  /** Called for media that comes before `accept`. The media is dropped unless this calls `accept`. */
  earlyMedia(): void;
}

/** One RTMP connection (RTMP 1.0, Parmar and Thornburgh, 2012), whose media is remuxed into a session. */
export class RtmpConnection {
  readonly #socket: Socket;
  readonly #session: Session;
  readonly #chunks = new ChunkReader(PENDING_BYTES.commands);
  readonly #remuxer = new FlvRemuxer();
  /** What has arrived of the other end's handshake, until the handshake is over. */
  #handshake: Buffer | undefined = Buffer.alloc(0);
  #isAccepted = false;
  #hasMedia = false;
  #windowBytes = WINDOW_BYTES.usual;
  #receivedBytes = 0;
  #acknowledgedBytes = 0;
  #resolve: ((cause: string) => void) | undefined;

  constructor(socket: Socket, session: Session) {
    this.#socket = socket;
    this.#session = session;
  }

  /** Runs the connection, and resolves with the reason why it has ended. */
  run(role: RtmpRole): Promise<string> {
    // The handshake is the same for both sides. Zeros in place of a version ask for none of Adobe's digests.
    this.#socket.write(Buffer.concat([Buffer.of(VERSION), Buffer.alloc(8), randomBytes(HANDSHAKE_BYTES - 8)]));
    const session = this.#session;
    return new Promise((resolve) => {
      this.#resolve = resolve;
      this.#socket.on("error", (error) => session.attempt(() => this.end(causeOf(error))));
      this.#socket.on("close", () => session.attempt(() => this.end(this.#hasMedia ? CAUSES.ended : CAUSES.hungUp)));
      this.#socket.on("data", (bytes: Buffer) => session.attempt(() => this.#receive(bytes, role))).resume();
    });
  }

  /** Lets the other end's media through. */
  accept(): void {
    this.#isAccepted = true;
    this.#chunks.maxPendingBytes = PENDING_BYTES.media;
  }

  end(cause: string): void {
    if (this.#isAccepted) this.#session.data(this.#remuxer.flush(), this.#remuxer.flaw);
    this.#socket.end();
    this.#resolve?.(cause);
    this.#resolve = undefined;
  }

  command(streamId: number, ...values: AmfValue[]): void {
    this.#send(TYPES.command, encodeAmf(values), streamId);
  }

  /** Asks the other end to acknowledge what it receives. A server also tells a client how much it may send ahead. */
  announceWindow(isServer: boolean): void {
    const dynamicLimit = 2;
    this.#send(TYPES.windowSize, words(WINDOW_BYTES.usual));
    if (isServer) this.#send(TYPES.peerBandwidth, Buffer.concat([words(WINDOW_BYTES.usual), Buffer.of(dynamicLimit)]));
  }

  userControl(event: number, ...values: number[]): void {
    this.#send(TYPES.userControl, Buffer.concat([Buffer.of(0, event), words(...values)]));
  }

  get #isOver(): boolean {
    return !this.#resolve || this.#session.signal.aborted;
  }

  #send(type: number, body: Buffer, streamId = 0): void {
    if (this.#socket.writableLength > MAX_UNSENT_BYTES) throw new ProtocolError("it does not read what it is sent");
    if (this.#socket.writable) this.#socket.write(chunksOf({ type, streamId, body }));
  }

  #receive(bytes: Buffer, role: RtmpRole): void {
    try {
      for (const message of this.#isOver ? [] : this.#chunks.push(this.#afterHandshake(bytes, role))) {
        this.#dispatch(message, role);
        if (this.#isOver) return;
      }
      this.#acknowledge(bytes.length);
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.end(error.message);
    }
  }

  /** Echoes the other end's greeting, skips its echo of ours, and returns the bytes that follow. */
  #afterHandshake(bytes: Buffer, role: RtmpRole): Buffer {
    if (!this.#handshake) return bytes;
    const [greetingEnd, echoEnd] = [1 + HANDSHAKE_BYTES, 1 + 2 * HANDSHAKE_BYTES];
    const hadGreeting = this.#handshake.length >= greetingEnd;
    const all = (this.#handshake = Buffer.concat([this.#handshake, bytes]));
    if (all[0] !== VERSION) throw new ProtocolError(CAUSES.wrongProtocol);
    if (!hadGreeting && all.length >= greetingEnd) this.#socket.write(all.subarray(1, greetingEnd));
    if (all.length >= echoEnd) {
      this.#handshake = undefined;
      role.ready?.();
    }
    return all.subarray(echoEnd);
  }

  #acknowledge(bytes: number): void {
    this.#receivedBytes += bytes;
    // Acknowledging at half of the window keeps a sender from ever stopping at a full one.
    if (this.#receivedBytes - this.#acknowledgedBytes < this.#windowBytes / 2) return;
    this.#acknowledgedBytes = this.#receivedBytes;
    this.#send(TYPES.acknowledgement, words(this.#receivedBytes % 2 ** 32));
  }

  #dispatch(message: Message, role: RtmpRole): void {
    const { type, streamId, body } = message;
    if (type === TYPES.command || type === TYPES.amf3Command) {
      if (body.length > PENDING_BYTES.commands) return;
      // An AMF3 command is an AMF0 one after a zero.
      const [name, transaction, ...args] = decodeAmf(type === TYPES.command ? body : body.subarray(1));
      if (typeof name === "string")
        role.command({ name, transaction: typeof transaction === "number" ? transaction : 0, streamId, args });
    } else if (type === TYPES.windowSize && body.length >= 4) {
      this.#windowBytes = Math.max(WINDOW_BYTES.least, Math.min(WINDOW_BYTES.usual, body.readUInt32BE()));
    } else if (type === TYPES.userControl && body.length >= 6 && body.readUInt16BE() === USER_EVENTS.ping) {
      this.userControl(USER_EVENTS.pong, body.readUInt32BE(2));
    } else {
      for (const tag of type === TYPES.aggregate ? tagsIn(message) : [message]) this.#remux(tag, role);
    }
  }

  #remux({ type, timestamp, body }: Message, role: RtmpRole): void {
    if (type !== TYPES.audio && type !== TYPES.video) return;
    if (!this.#isAccepted) role.earlyMedia();
    if (!this.#isAccepted) return;
    this.#hasMedia = true;
    const packets = this.#remuxer.push(type === TYPES.audio ? "audio" : "video", timestamp, body);
    this.#session.data(packets, this.#remuxer.flaw);
  }
}

/** The tags of an aggregate message. Their own timestamps count only from the first one's (section 7.1.6). */
function* tagsIn({ timestamp, streamId, body }: Message): Generator<Message> {
  const timeAt = (at: number): number => body.readUIntBE(at + 4, 3) + body.readUInt8(at + 7) * 2 ** 24;
  for (let at = 0; at + TAG.headerBytes <= body.length;) {
    const end = at + TAG.headerBytes + body.readUIntBE(at + 1, 3);
    const tagBody = body.subarray(at + TAG.headerBytes, end);
    yield { type: body.readUInt8(at), timestamp: (timestamp + timeAt(at) - timeAt(0)) >>> 0, streamId, body: tagBody };
    at = end + TAG.trailerBytes;
  }
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, index) => bytes.writeUInt32BE(value, 4 * index));
  return bytes;
}
