import { CAUSES } from "../session/causes.ts";
import { ProtocolError } from "./protocol-error.ts";

/** The message types of RTMP 1.0, sections 5.4, 6.2 and 7.1. */
export const TYPES = {
  setChunkSize: 1,
  abort: 2,
  acknowledgement: 3,
  userControl: 4,
  windowSize: 5,
  peerBandwidth: 6,
  audio: 8,
  video: 9,
  amf3Command: 17,
  command: 20,
  aggregate: 22,
};

export interface Message {
  readonly type: number;
  /** The time in milliseconds, which wraps at 32 bits. */
  readonly timestamp: number;
  readonly streamId: number;
  readonly body: Buffer;
}

const FIRST_CHUNK_BYTES = 128;
/** The length of a chunk's message header, by its format. */
const HEADER_BYTES = [11, 7, 3, 0];
const EXTENDED_TIMESTAMP = 0xffffff;
const MAX_CHUNK_STREAMS = 64;
const CHUNK_STREAM_IDS = { control: 2, command: 3 };

/** The state of one chunk stream: the header fields that later chunks leave out, and the unfinished message. */
class ChunkStream {
  type = 0;
  streamId = 0;
  length = 0;
  timestamp = 0;
  /** The last timestamp field: a time after a full header, and otherwise a delta. */
  field = 0;
  isExtended = false;
  body: Buffer | undefined;
  filled = 0;
}

/** Puts messages together from the chunks in which RTMP interleaves them (RTMP 1.0, section 5.3). */
export class ChunkReader {
  /** The most that unfinished messages may hold in all. */
  maxPendingBytes: number;
  readonly #streams = new Map<number, ChunkStream>();
  #chunkBytes = FIRST_CHUNK_BYTES;
  /** The start of a chunk's header, when the rest has yet to arrive. */
  #rest: Buffer = Buffer.alloc(0);
  /** The chunk whose payload is being read. */
  #chunk: { stream: ChunkStream; body: Buffer; end: number } | undefined;

  constructor(maxPendingBytes: number) {
    this.maxPendingBytes = maxPendingBytes;
  }

  /** Yields the messages that the bytes complete, except those that only control this reader. */
  *push(more: Buffer): Generator<Message> {
    let bytes = this.#rest.length > 0 ? Buffer.concat([this.#rest, more]) : more;
    for (;;) {
      if (!this.#chunk) bytes = bytes.subarray(this.#readHeader(bytes));
      if (!this.#chunk) break;
      const { stream, body, end } = this.#chunk;
      const copied = bytes.copy(body, stream.filled, 0, end - stream.filled);
      bytes = bytes.subarray(copied);
      if ((stream.filled += copied) < end) break;
      this.#chunk = undefined;
      if (end < body.length) continue;
      stream.body = undefined;
      const { type, timestamp, streamId } = stream;
      if (type === TYPES.setChunkSize || type === TYPES.abort) this.#control(type, body);
      else yield { type, timestamp, streamId, body };
    }
    this.#rest = bytes;
  }

  /** Begins the next chunk, and returns the length of its header. It returns 0 if the header is not whole yet. */
  #readHeader(bytes: Buffer): number {
    const first = bytes[0] ?? 0;
    const format = first >> 6;
    // The IDs 0 and 1 say that the real one follows, in one or two bytes.
    const idBytes = (first & 0x3f) < 2 ? (first & 0x3f) + 1 : 0;
    const at = 1 + idBytes;
    let end = at + (HEADER_BYTES[format] ?? 0);
    if (bytes.length < end) return 0;
    const stream = this.#streamOf(idBytes > 0 ? 64 + bytes.readUIntLE(1, idBytes) : first & 0x3f);
    let field = format < 3 ? bytes.readUIntBE(at, 3) : stream.field;
    const isExtended = format < 3 ? field === EXTENDED_TIMESTAMP : stream.isExtended;
    const continues = format === 3 && stream.body !== undefined;
    if (isExtended) {
      if (bytes.length < end + 4) return 0;
      // Older versions of librtmp do not repeat the extended timestamp in the later chunks of a message.
      if (!continues || bytes.readUInt32BE(end) === field) field = bytes.readUInt32BE((end += 4) - 4);
    }
    if (format < 2) Object.assign(stream, { length: bytes.readUIntBE(at + 3, 3), type: bytes.readUInt8(at + 6) });
    if (format === 0) stream.streamId = bytes.readUInt32LE(at + 7);
    // Some senders give every chunk of a message a full header.
    if (stream.body?.length !== stream.length) {
      Object.assign(stream, { field, isExtended, timestamp: (format === 0 ? field : stream.timestamp + field) >>> 0 });
      stream.body = this.#allocate(stream);
      stream.filled = 0;
    }
    this.#chunk = { stream, body: stream.body, end: Math.min(stream.length, stream.filled + this.#chunkBytes) };
    return end;
  }

  #streamOf(id: number): ChunkStream {
    const known = this.#streams.get(id);
    if (known) return known;
    if (this.#streams.size >= MAX_CHUNK_STREAMS)
      throw new ProtocolError(`it uses more than ${MAX_CHUNK_STREAMS} chunk streams`);
    const stream = new ChunkStream();
    this.#streams.set(id, stream);
    return stream;
  }

  #allocate(stream: ChunkStream): Buffer {
    let pendingBytes = stream.length;
    for (const other of this.#streams.values()) if (other !== stream) pendingBytes += other.body?.length ?? 0;
    if (pendingBytes > this.maxPendingBytes)
      throw new ProtocolError(`its unfinished messages are larger than ${this.maxPendingBytes / 1024} KiB`);
    return Buffer.allocUnsafe(stream.length);
  }

  #control(type: number, body: Buffer): void {
    const value = body.length >= 4 ? body.readUInt32BE() : 0;
    if (type === TYPES.setChunkSize) this.#chunkBytes = value & 0x7fffffff;
    else this.#streamOf(value).body = undefined;
    if (this.#chunkBytes === 0) throw new ProtocolError(CAUSES.wrongProtocol);
  }
}

/** Returns a command or a control message as chunks of the size with which every connection begins. */
export function chunksOf({ type, streamId, body }: Omit<Message, "timestamp">): Buffer {
  const id = type === TYPES.command ? CHUNK_STREAM_IDS.command : CHUNK_STREAM_IDS.control;
  const header = Buffer.alloc(12);
  header.writeUInt8(id, 0);
  header.writeUIntBE(body.length, 4, 3);
  header.writeUInt8(type, 7);
  header.writeUInt32LE(streamId, 8);
  const parts: Buffer[] = [];
  for (let at = 0; at < body.length; at += FIRST_CHUNK_BYTES)
    parts.push(at === 0 ? header : Buffer.of(0xc0 | id), body.subarray(at, at + FIRST_CHUNK_BYTES));
  return Buffer.concat(parts);
}
