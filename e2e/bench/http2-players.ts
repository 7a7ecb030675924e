// Low-latency HLS players on HTTP/2 that only count what they get. Each has one connection, and asks as hls.js does: for
// every rendition, a blocking reload and then the parts that are new. They write their own frames, because Node's client
// would take as much of the two cores as the server does.
import { setTimeout as sleep } from "node:timers/promises";
import { connect, createSecureContext } from "node:tls";

const SINK = Buffer.alloc(2 ** 18);
/** From RFC 9113. */
const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const [DATA, HEADERS, RST_STREAM, SETTINGS, WINDOW_UPDATE] = [0, 1, 3, 4, 8];
const [END_STREAM, END_HEADERS, ACK, INITIAL_WINDOW_SIZE] = [1, 4, 1, 4];
const FRAME_HEAD_BYTES = 9;
/** Enough for an hour of the stream, so that a player never has to open it again. */
const WINDOW = [0x40, 0, 0, 0];
/** From RFC 7541's static table: whole fields, and the names of fields whose values follow. */
const [GET, HTTPS, STATUS_200, AUTHORITY, PATH] = [0x82, 0x87, 0x88, 1, 4];

function frame(type, flags, id, payload) {
  const bytes = Buffer.from([0, 0, 0, type, flags, 0, 0, 0, 0, ...payload]);
  bytes.writeUIntBE(payload.length, 0, 3);
  bytes.writeUInt32BE(id, 5);
  return bytes;
}

/** A field whose value has under 127 characters. */
const field = (name, value) => [name, value.length, ...Buffer.from(value)];

class Connection {
  bytes = 0;
  socket;
  #host;
  #nextId = 1;
  #streams = new Map();
  #head = Buffer.alloc(FRAME_HEAD_BYTES);
  #headBytes = 0;
  #left = 0;

  constructor({ host, port }, secureContext) {
    const onread = { buffer: SINK, callback: (size) => this.#read(size) };
    this.#host = host;
    this.socket = connect({ host: "127.0.0.1", port, secureContext, ALPNProtocols: ["h2"], onread }).setNoDelay();
    this.socket.on("error", () => undefined).write(PREFACE);
    this.socket.write(frame(SETTINGS, 0, 0, [0, INITIAL_WINDOW_SIZE, ...WINDOW]));
    this.socket.write(frame(WINDOW_UPDATE, 0, 0, WINDOW));
  }

  /** Resolves with the body's pieces, which are kept only if asked for; or with nothing unless the status is 200. */
  get(path, keepsBody = false) {
    const id = (this.#nextId += 2);
    const fields = [GET, HTTPS, ...field(AUTHORITY, this.#host), ...field(PATH, path)];
    // The requests of one moment leave in one write, as a browser's do.
    this.socket.cork();
    process.nextTick(() => this.socket.uncork());
    this.socket.write(frame(HEADERS, END_STREAM | END_HEADERS, id, fields));
    return new Promise((resolve) => this.#streams.set(id, { resolve, keepsBody, pieces: [], isOk: undefined }));
  }

  #read(size) {
    const head = this.#head;
    for (let at = 0; at < size;) {
      if (this.#headBytes < FRAME_HEAD_BYTES) {
        head[this.#headBytes++] = SINK[at++];
        if (this.#headBytes < FRAME_HEAD_BYTES) continue;
        this.#left = head.readUIntBE(0, 3);
      }
      const [type, flags, id, end] = [head[3], head[4], head.readUInt32BE(5), Math.min(size, at + this.#left)];
      const stream = this.#streams.get(id);
      if (stream && type === HEADERS && end > at) stream.isOk ??= SINK[at] === STATUS_200;
      if (stream?.keepsBody && type === DATA) stream.pieces.push(SINK.toString("latin1", at, end));
      else if (type === DATA) this.bytes += end - at;
      this.#left -= end - at;
      at = end;
      if (this.#left > 0) continue;
      this.#headBytes = 0;
      if (type === SETTINGS && flags !== ACK) this.socket.write(frame(SETTINGS, ACK, 0, []));
      if (!stream || !(type === RST_STREAM || (type <= HEADERS && flags & END_STREAM))) continue;
      this.#streams.delete(id);
      stream.resolve(stream.isOk && type !== RST_STREAM ? stream.pieces : undefined);
    }
  }
}

/** A media playlist's parts, and the query that waits for the next. */
export function readPlaylist(text) {
  const parts = [...text.matchAll(/^#EXT-X-PART:DURATION=([\d.]+),URI="(.*?)"(,INDEPENDENT=YES)?/gm)];
  const afterSegments = text.split("#EXTINF");
  const segment = Number(/MEDIA-SEQUENCE:(\d+)/.exec(text)[1]) + afterSegments.length - 1;
  const part = afterSegments.at(-1).split("#EXT-X-PART:").length - 1;
  return {
    parts: parts.map(([, seconds, uri, mark]) => ({ seconds: Number(seconds), uri, isIndependent: Boolean(mark) })),
    query: `?_HLS_msn=${segment}&_HLS_part=${part}`,
  };
}

export class Http2Players {
  /** For each player that has begun, the seconds of the stream that it has had of each rendition. */
  #played = [];
  #connections = [];
  /** The answers to blocking reloads, by URL. All players get the same, so each is read once. */
  #playlists = new Map();
  requests = 0;
  /** The requests that failed, of players that had begun. */
  failures = 0;

  /** Starts players evenly over a time. */
  async add(url, ca, count, overMs) {
    const secureContext = createSecureContext({ ca, ciphers: "TLS_AES_128_GCM_SHA256" });
    for (let index = 0; index < count; index++)
      setTimeout(() => void this.#play(new URL(url), secureContext), (overMs * index) / count);
    await sleep(overMs);
  }

  /** For each player that has begun, the seconds of the stream that it has had of all its renditions. */
  get seconds() {
    return this.#played.map((renditions) => Math.min(...renditions));
  }

  get bytes() {
    return this.#connections.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  close() {
    for (const { socket } of this.#connections) socket.destroy();
  }

  async #play(url, secureContext) {
    const connection = new Connection(url, secureContext);
    this.#connections.push(connection);
    let entry;
    while (!(entry = (await connection.get(url.pathname, true))?.join(""))) await sleep(1000);
    const folder = url.pathname.replace(/[^/]*$/, "");
    const paths = entry.includes("#EXT-X-STREAM-INF")
      ? entry.match(/[\w.-]+\.m3u8/g).map((name) => folder + name)
      : [url.pathname];
    const played = paths.map(() => 0);
    this.#played.push(played);
    paths.forEach(
      (path, index) => void this.#follow(connection, path, folder, (seconds) => (played[index] += seconds)),
    );
  }

  async #follow(connection, path, folder, had) {
    const get = async (asked, keepsBody) => {
      const answer = await connection.get(asked, keepsBody);
      this.requests++;
      if (!answer) this.failures++;
      return answer;
    };
    for (let query = "", last; ;) {
      const known = query && this.#playlists.get(path + query);
      const answer = await get(path + query, !known);
      if (!answer) return;
      const playlist = known || this.#playlists.get(path + query) || readPlaylist(answer.join(""));
      if (query) this.#playlists.set(path + query, playlist);
      const from = last ? playlist.parts.findLastIndex(({ uri }) => uri === last) + 1 : -1;
      for (const { uri, seconds } of playlist.parts.slice(from))
        void get(folder + uri).then((ok) => ok && had(seconds));
      [query, last] = [playlist.query, playlist.parts.at(-1)?.uri];
    }
  }
}
