// Reads the one thing that a gateway needs of a TLS ClientHello (RFC 8446, section 4.1.2): its ALPN protocols (RFC 7301).

const RECORD_HEADER_BYTES = 5;
const MAX_RECORD_BYTES = 2 ** 14;
const HANDSHAKE_RECORD = 22;
const CLIENT_HELLO = 1;
const ALPN_EXTENSION = 16;
/** The legacy version and the random value, with which a ClientHello begins. */
const FIXED_BYTES = 34;

/**
 * Returns the protocols that a connection's first bytes offer; "partial" if more bytes are needed; or nothing if they are
 * no ClientHello. The message must fit in one record, as an edge's always does.
 */
export function offeredProtocols(bytes: Buffer): string[] | "partial" | undefined {
  if (bytes[0] !== HANDSHAKE_RECORD) return undefined;
  if (bytes.length < RECORD_HEADER_BYTES) return "partial";
  const length = bytes.readUInt16BE(RECORD_HEADER_BYTES - 2);
  if (length > MAX_RECORD_BYTES) return undefined;
  if (bytes.length < RECORD_HEADER_BYTES + length) return "partial";
  try {
    const record = new Fields(bytes.subarray(RECORD_HEADER_BYTES, RECORD_HEADER_BYTES + length));
    return record.number(1) === CLIENT_HELLO ? protocolsIn(new Fields(record.vector(3))) : undefined;
  } catch {
    return undefined;
  }
}

function protocolsIn(hello: Fields): string[] {
  hello.take(FIXED_BYTES);
  // These are the session id, the cipher suites and the compression methods.
  for (const lengthBytes of [1, 2, 1]) hello.vector(lengthBytes);
  const protocols: string[] = [];
  for (const extensions = new Fields(hello.vector(2)); !extensions.isEmpty;) {
    const [type, data] = [extensions.number(2), extensions.vector(2)];
    if (type !== ALPN_EXTENSION) continue;
    for (const names = new Fields(new Fields(data).vector(2)); !names.isEmpty;)
      protocols.push(names.vector(1).toString("latin1"));
  }
  return protocols;
}

/** Takes TLS fields from the front of some bytes, and throws if one runs past their end. */
class Fields {
  #rest: Buffer;

  constructor(bytes: Buffer) {
    this.#rest = bytes;
  }

  get isEmpty(): boolean {
    return this.#rest.length === 0;
  }

  take(count: number): Buffer {
    if (count > this.#rest.length) throw new RangeError("a field is cut short");
    const taken = this.#rest.subarray(0, count);
    this.#rest = this.#rest.subarray(count);
    return taken;
  }

  number(bytes: number): number {
    return this.take(bytes).readUIntBE(0, bytes);
  }

  /** Takes a field that is preceded by its length. */
  vector(lengthBytes: number): Buffer {
    return this.take(this.number(lengthBytes));
  }
}
