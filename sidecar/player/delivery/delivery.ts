import { download, isOk, textOf, type Download, type Progress } from "./download.ts";
import { EdgeList, type ProbeResult } from "./edge-list.ts";
import { hedge, type Verdict } from "./hedged-request.ts";
import { permissionFor, probeUrl } from "./local-network.ts";
import { endIn, isMediaPlaylist, PlaylistProgress } from "./playlist-progress.ts";

export const LIVE_PLAYLIST = "multivariant.m3u8";

/** How long the first picture waits for an edge to answer: while a prompt may be open, and when none can be. */
const SEARCH_MS = { mayPrompt: 400, otherwise: 1000 };
const PROBE_LIMIT_MS = 10_000;
/** How long a request for the multivariant playlist may be silent. An edge admits a crowd in steps. */
const ADMISSION_MS = 3000;
/** How far an edge may be behind the portal for a viewer to move to it. The viewer's picture may stand for part of this. */
const MAX_LAG_MS = 1800;
/** How often a server is told the session's id. All other requests are alike among viewers, so answers can be shared. */
const IDENTIFY_EVERY_MS = 4500;

export interface FileRequest {
  /** The path and query, relative to a server's URL. */
  readonly path: string;
  readonly headers: Record<string, string>;
  /** How long the player can afford to wait for a silent server. */
  readonly patienceMs: number;
  readonly signal: AbortSignal;
  readonly onProgress: (progress: Progress) => void;
}

/** Gets a viewer's playlists and segments from the best server that works: an edge, or else the portal. */
export class Delivery {
  /** The portal's URL, which ends in a slash. */
  readonly portal: string;
  /** Whether an edge is of use only while the live stream reaches it. That is not so for a viewer who has rewound. */
  needsStream = true;
  readonly #cmcd: string;
  readonly #edges = new EdgeList();
  readonly #progress = new PlaylistProgress();
  readonly #identifiedAtMs = new Map<string, number>();
  #permission: Promise<PermissionStatus | undefined> | undefined;
  /** Is called after each probe during a search, which then decides when to choose an edge. */
  #onSearchProbed: (() => void) | undefined;
  /** The latest request for a media playlist that was answered, and the server that was asked first. */
  #lastReload: { path: string; server: string } | undefined;

  constructor(portal: string, sessionId: string) {
    this.portal = portal;
    this.#cmcd = `CMCD=${encodeURIComponent(`sid="${sessionId}"`)}`;
  }

  get hasEdge(): boolean {
    return this.#edges.current !== undefined;
  }

  /** Takes the edges that the portal offers, the best first. */
  offer(urls: readonly string[]): void {
    this.#edges.offer(urls);
    if (urls[0] === undefined) return;
    this.#permission ??= permissionFor(urls[0]).then((permission) => {
      permission?.addEventListener("change", () => this.#edges.hurry());
      return permission;
    });
  }

  /** Looks for an edge to start on, but only briefly: a request hangs for as long as the browser's prompt is open. */
  async search(): Promise<void> {
    const edges = this.#edges;
    let end = (): void => undefined;
    const ended = new Promise<void>((resolve) => (end = resolve));
    const endIfSettled = (): void => void (edges.isSettled && end());
    this.#onSearchProbed = endIfSettled;
    edges.hurry();
    this.probe();
    endIfSettled();
    setTimeout(end, SEARCH_MS.otherwise);
    void this.#permission?.then((status) => status?.state === "prompt" && setTimeout(end, SEARCH_MS.mayPrompt));
    await ended;
    if (this.#onSearchProbed === endIfSettled) this.#onSearchProbed = undefined;
    edges.choose();
  }

  /** Probes the edges that are due. Must be called a few times a second while the viewer could use an edge. */
  probe(): void {
    for (const url of this.#edges.takeDue(performance.now()))
      void this.#probe(url).then((result) => {
        this.#edges.onProbed(url, result, performance.now());
        if (this.#onSearchProbed) this.#onSearchProbed();
        else this.#edges.choose();
      });
  }

  /** Forgets the playlists. Must be called when the player stops, since it may start again on others. */
  forgetPlaylists(): void {
    this.#progress.clear();
    this.#lastReload = undefined;
  }

  /** Forgets which edges can play. Must be called when the stream has stopped. */
  forgetEdges(): void {
    this.#edges.reset();
  }

  /** Resolves with the best answer of any server, or with nothing if none answered. */
  async get({ path, headers, patienceMs, signal, onProgress }: FileRequest): Promise<Download | undefined> {
    const name = nameIn(path);
    const isPlaylist = name.endsWith(".m3u8");
    const servers = this.#edges.order(this.portal);
    const [first = this.portal] = servers;
    const isReturning = this.#lastReload?.server === this.portal && first !== this.portal;
    const { answer, winner, failed } = await hedge<Download>({
      servers,
      signal,
      patienceMs: name === LIVE_PLAYLIST ? ADMISSION_MS : Math.max(patienceMs, isReturning ? MAX_LAG_MS : 0),
      ask: (server, attempt, onHeard) =>
        download(
          isPlaylist ? this.#playlistUrl(server, path) : server + path,
          { headers, signal: attempt },
          (progress) => {
            onHeard();
            onProgress(progress);
          },
        ),
      judge: (candidate) => (isPlaylist ? this.#judgePlaylist(name, candidate) : judgeFile(candidate)),
    });
    if (signal.aborted) return undefined;
    if (winner !== undefined) this.#edges.onServed(winner, failed, performance.now());
    const text = answer && isPlaylist ? textOf(answer) : "";
    if (isMediaPlaylist(text)) {
      this.#progress.note(name, text, performance.now());
      this.#lastReload = { path, server: winner ?? first };
    }
    return answer;
  }

  #judgePlaylist(name: string, answer: Download): Verdict {
    const text = textOf(answer);
    // A proxy or a captive portal may answer 200 with a page of its own.
    if (!isOk(answer) || !text.startsWith("#EXTM3U")) return "refused";
    return this.#progress.isStale(name, text, performance.now()) ? "stale" : "good";
  }

  #playlistUrl(server: string, path: string): string {
    const sinceMs = performance.now() - (this.#identifiedAtMs.get(server) ?? -Infinity);
    if (path === LIVE_PLAYLIST) return `${server}${path}?${this.#cmcd}`;
    if (sinceMs < IDENTIFY_EVERY_MS) return server + path;
    this.#identifiedAtMs.set(server, performance.now());
    return `${server}${path}${path.includes("?") ? "&" : "?"}${this.#cmcd}`;
  }

  async #probe(url: string): Promise<ProbeResult> {
    const get = (target: string, limitMs: number): Promise<Download | undefined> =>
      download(target, { signal: AbortSignal.timeout(limitMs), cache: "no-store" }).catch(() => undefined);
    const health = await get(probeUrl(url), PROBE_LIMIT_MS);
    if (!health) return "unreachable";
    if (this.needsStream && !isOk(health)) return "down";
    if (this.hasEdge || !this.#lastReload) return "up";

    // An edge never refuses a player that is under way, so the probe asks as a new viewer would whether there is room.
    const entry = isOk(health) ? await get(this.#playlistUrl(url, LIVE_PLAYLIST), PROBE_LIMIT_MS) : undefined;
    if (entry && !isOk(entry)) return "full";
    const path = this.#lastReload?.path;
    if (path === undefined) return "down";
    // An edge says that it plays for some seconds after it has stalled. It must show what the player has seen already.
    const end = this.#progress.endOf(nameIn(path));
    const reload = await get(this.#playlistUrl(url, path), MAX_LAG_MS);
    return reload && isOk(reload) && endIn(textOf(reload)) >= end ? "up" : "down";
  }
}

function nameIn(path: string): string {
  return path.replace(/\?.*/s, "");
}

function judgeFile(answer: Download): Verdict {
  if (isOk(answer)) return "good";
  return answer.status === 404 ? "missing" : "refused";
}
