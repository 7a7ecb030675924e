// Low-latency HLS players that only count what they get. As hls.js does, each keeps one connection for blocking reloads and
// one for parts.
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { request } from "./readers.ts";

const SINK = Buffer.alloc(2 ** 18);
const HINT = /URI="(.*-(\d+)\.(\d+)\.ts)"/;
/** The preload hint is a playlist's last line. */
const TAIL_BYTES = 100;
/** The least that an edge asks for with `Retry-After`. */
const RETRY_MS = 5000;

export class LowLatencyPlayers {
  /** For each player, the parts that it has had. */
  parts: number[] = [];
  /** Answers of 503: to players that had not begun, and to those that had. */
  refused = { beginning: 0, playing: 0 };
  #port: number;
  #sockets = [];

  constructor(port: number) {
    this.#port = port;
  }

  /** Starts more players, evenly over a time. */
  async add(count: number, overMs: number): Promise<void> {
    for (let index = 0; index < count; index++)
      setTimeout(() => void this.#play(this.parts.push(0) - 1), (overMs * index) / count);
    await sleep(overMs);
  }

  close(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  async #play(index: number): Promise<void> {
    const playlists = this.#connect();
    let playlist = await playlists("/live.m3u8");
    for (; playlist === undefined; playlist = await playlists("/live.m3u8")) {
      this.refused.beginning++;
      await sleep(RETRY_MS);
    }
    const media = this.#connect();
    for (;;) {
      const [, hint, segment, part] = HINT.exec(playlist ?? "") ?? [];
      if (!hint) {
        if (playlist === undefined) this.refused.playing++;
        playlist = await sleep(100).then(() => playlists("/live.m3u8"));
        continue;
      }
      const [next, bytes] = await Promise.all([
        playlists(`/live.m3u8?_HLS_msn=${segment}&_HLS_part=${part}`),
        media(`/${hint}`),
      ]);
      if (bytes === undefined) this.refused.playing++;
      else this.parts[index]++;
      playlist = next;
    }
  }

  /** Returns what asks for a path, and resolves with the end of the body, or with nothing unless the status is 200. */
  #connect(): (path: string) => Promise<string | undefined> {
    let [left, isOk, answered] = [0, false, undefined];
    const callback = (size) => {
      if (left === 0) {
        const head = SINK.toString("latin1", 0, SINK.indexOf("\r\n\r\n") + 4);
        left = head.length + Number(/content-length: (\d+)/i.exec(head)[1]);
        isOk = head.startsWith("HTTP/1.1 200");
      }
      if ((left -= size) === 0) answered(isOk ? SINK.toString("latin1", size - TAIL_BYTES, size) : undefined);
    };
    const socket = connect({ port: this.#port, host: "127.0.0.1", noDelay: true, onread: { buffer: SINK, callback } });
    this.#sockets.push(socket.on("error", () => undefined));
    return (path) => new Promise((resolve) => ((answered = resolve), socket.write(request(path))));
  }
}
