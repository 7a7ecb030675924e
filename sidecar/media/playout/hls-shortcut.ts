import type { Socket } from "node:net";
import type { Carrier } from "../../../common/http/carrier.ts";
import { KEEP_ALIVE_MS } from "../../../common/http/connections.ts";
import type { Prepared, Shortcut } from "../../../common/http/shortcut.ts";
import { workQueue } from "../../../common/http/work-queue.ts";
import type { Guard } from "../../../common/process/guard.ts";
import { ONLY_TRACK } from "../hls/position.ts";
import type { Want } from "./player-demand.ts";
import { parseName } from "./segment.ts";
import { NO_REFERRER, PAGE_HEADERS, type Content } from "./answers.ts";
import type { Media, ViewerCounter } from "./viewer-counter.ts";
import { acceptsGzip, negotiated } from "./compression.ts";
import type { ViewerTable } from "./viewer-table.ts";
import type { DashServer } from "./dash-server.ts";
import type { HlsServer } from "./hls-server.ts";

const BLOCKING_RELOAD = /^\/live(?:-(\d{1,2}))?\.m3u8\?_HLS_msn=(\d{1,15})&_HLS_part=(\d{1,15})$/;
const ACCEPT_ENCODING = /\naccept-encoding:(.*)/i;
const FILE = /^\/(segments|dash)\/([\w.-]{1,128})$/;
/** The most answers that are kept ready. Players ask for a handful of URLs at any moment; a client may make up more. */
const MAX_PREPARED = 256;

/** A prepared answer, what it is to the count of viewers, and the track that it is of. */
type Counted = Prepared & { readonly asked: Media | "playlist" | undefined; readonly want: Want | undefined };

/** Serves prepared bytes for the requests that players make all the time: blocking reloads, parts and segments. */
export class HlsShortcut implements Shortcut {
  readonly #hls: HlsServer;
  readonly #dash: DashServer;
  readonly #viewerTable: ViewerTable;
  readonly #counter: ViewerCounter;
  readonly #prepared = new Map<string, Counted | "later">();
  readonly #guard: Guard;
  #waiting: (() => void)[] = [];
  #hasWoken = false;

  constructor(hls: HlsServer, dash: DashServer, viewers: ViewerTable, counter: ViewerCounter, guard: Guard) {
    this.#guard = guard;
    this.#counter = counter;
    this.#hls = hls;
    this.#dash = dash;
    this.#viewerTable = viewers;
  }

  /** No handler stands around this call to catch an exception, so it runs under the guard. */
  answer(url: string, socket: Socket, head: string): Prepared | "later" | undefined {
    let answer: Prepared | "later" | undefined;
    this.#guard(() => (answer = this.#answer(url, socket, head)));
    return answer;
  }

  wait(retry: () => void): void {
    this.#waiting.push(retry);
  }

  watch(carrier: Carrier): () => void {
    return this.#hls.limitDownload(carrier);
  }

  /** Drops the prepared answers. Must be called whenever the segment cache may have changed. */
  forget(): void {
    if (this.#prepared.size > 0) this.#prepared.clear();
  }

  /** Retries the requests that wait. Must be called when a playlist has changed. */
  wake(): void {
    for (const retry of this.#waiting) workQueue.add(retry);
    this.#waiting = [];
    this.#hasWoken = true;
  }

  /** Hands the waiting requests to the ordinary handlers if the stream has paused. Must be called twice a second. */
  review(): void {
    this.forget();
    if (!this.#hasWoken) this.wake();
    this.#hasWoken = false;
  }

  #answer(url: string, socket: Socket, head: string): Prepared | "later" | undefined {
    const isGzipped = url.startsWith("/live-") && acceptsGzip(ACCEPT_ENCODING.exec(head)?.[1]);
    const key = isGzipped ? `${url} gzip` : url;
    const answer = this.#prepared.get(key) ?? this.#prepare(key, url, isGzipped);
    if (typeof answer !== "object") return answer;
    if (!this.#viewerTable.noteAgain(socket, url.startsWith("/live") ? head : undefined)) return undefined;
    this.#counter.notePrepared(answer.asked, answer.body.length, socket, head);
    if (answer.want) this.#hls.demand.want(answer.want);
    return answer;
  }

  #prepare(key: string, url: string, isGzipped: boolean): Counted | "later" | undefined {
    const [, track, segment, part] = BLOCKING_RELOAD.exec(url) ?? [];
    const [, folder, file = ""] = FILE.exec(url) ?? [];
    const name = folder === "dash" ? this.#dash.cachedName(file) : file;
    let content: Content | "later" | undefined;
    if (segment)
      content = this.#hls.reloadContent(track ? Number(track) : undefined, {
        segment: Number(segment),
        part: Number(part),
      });
    else if (name) content = this.#hls.fileContent(name);
    if (track && typeof content === "object") content = negotiated(content, isGzipped);
    const asked: Counted["asked"] = name ? this.#counter.mediaOf(name) : "playlist";
    const named = name ? parseName(name) : { track: Number(track ?? ONLY_TRACK) };
    const want = named && { track: named.track };
    const answer = typeof content === "object" ? { ...serialise(content), asked, want } : content;
    if (answer && this.#prepared.size < MAX_PREPARED) this.#prepared.set(key, answer);
    return answer;
  }
}

/** Turns an answer into bytes, with the headers that the handlers and Node add to every answer. */
function serialise({ headers, body }: Content): Prepared {
  const fields = {
    ...NO_REFERRER,
    ...PAGE_HEADERS,
    ...headers,
    "content-length": body.length,
    date: new Date().toUTCString(),
  };
  const all = { ...fields, connection: "keep-alive", "keep-alive": `timeout=${KEEP_ALIVE_MS / 1000}` };
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`);
  return { head: Buffer.from(`HTTP/1.1 200 OK\r\n${lines.join("")}\r\n`, "latin1"), fields, body };
}
