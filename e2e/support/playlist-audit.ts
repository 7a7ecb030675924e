// Holds every playlist that a test produces to the rules of RFC 8216: each version that a SegmentCache in the test's own
// process comes to, and each that an edge in any process serves to any client.
import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { SegmentCache } from "../../sidecar/media/playout/segment-cache.ts";
import { PlaylistHistory } from "../../sidecar/media/testing/playlist-rules.ts";

const RECORDER = fileURLToPath(new URL("./playlist-recorder.cjs", import.meta.url));

let findings: string[] = [];
let versions = 0;
let readBytes = 0;
const served = new Map<string, { history: PlaylistHistory; text: string; atMs: number }>();

/** Begins the audit of this process and of those that it starts. Later calls change nothing. */
export function auditPlaylists(log: string): void {
  const flag = `--require ${JSON.stringify(RECORDER)}`;
  const { NODE_OPTIONS = "" } = process.env;
  if (!NODE_OPTIONS.includes(flag)) process.env.NODE_OPTIONS = `${NODE_OPTIONS} ${flag}`;
  process.env.TEST_PLAYLIST_LOG = log;
  createRequire(import.meta.url)(RECORDER);
  SegmentCache.prototype.play = playAudited;
  SegmentCache.prototype.keepOnly = keepOnlyAudited;
}

/** The breaches since the last call, and how many versions were checked for them. */
export function takeAudit(): { breaches: string[]; versions: number } {
  readLog(process.env.TEST_PLAYLIST_LOG);
  const audit = { breaches: findings, versions };
  [findings, versions] = [[], 0];
  return audit;
}

function note(where: string, breaches: string[], before: string, text: string): void {
  versions++;
  if (breaches.length > 0) findings.push(`${where}: ${breaches.join("; ")}\nBefore:\n${before}\nAfter:\n${text}`);
}

const { play, keepOnly } = SegmentCache.prototype;
const made = new WeakMap<SegmentCache, Map<number, { history: PlaylistHistory; text: string }>>();

function playAudited(this: SegmentCache, ...[block, latencyMs, nowMs]: Parameters<typeof play>): boolean {
  if (!made.has(this)) made.set(this, new Map());
  const histories = made.get(this);
  const own = block.chunk?.track ?? 0;
  // A block of a single stream also changes the playlists of any ladder that the stream stands in for.
  const tracks = () => new Set([own, ...(own === 0 ? this.positions.map(({ track }) => track) : [])]);
  for (const track of tracks()) if (this.state(track, nowMs) === "stale") histories.get(track)?.history.withdraw();
  const hasChanged = play.call(this, block, latencyMs, nowMs);
  for (const track of tracks()) {
    const seen = histories.get(track) ?? { history: new PlaylistHistory(), text: "" };
    histories.set(track, seen);
    const state = this.state(track, nowMs);
    if (state === "stale") seen.history.withdraw();
    const text = state === "live" ? this.playlist(track) : seen.text;
    if (text !== seen.text) note(`Track ${track} of a SegmentCache`, seen.history.read(text), seen.text, text);
    seen.text = text;
  }
  return hasChanged;
}

/** A track that an edge has given up begins a new playlist. What it serves of that is still held to what it served before. */
function keepOnlyAudited(this: SegmentCache, isKept: (track: number) => boolean): boolean {
  for (const track of made.get(this)?.keys() ?? []) if (!isKept(track)) made.get(this).delete(track);
  return keepOnly.call(this, isKept);
}

function readLog(log: string): void {
  const fresh = existsSync(log) ? readFileSync(log).subarray(readBytes) : Buffer.alloc(0);
  const whole = fresh.subarray(0, fresh.lastIndexOf("\n") + 1);
  readBytes += whole.length;
  for (const line of whole.toString().split("\n").slice(0, -1)) {
    const { url, text, atMs } = JSON.parse(line);
    const seen = served.get(url) ?? { history: new PlaylistHistory(), text: "", atMs };
    // An empty text is a refusal. A ladder in the place of a media playlist ends that too.
    if (text === "" || text.includes("#EXT-X-STREAM-INF")) seen.history.withdraw();
    else note(url, seen.history.read(text, atMs - seen.atMs), seen.text, text);
    served.set(url, { history: seen.history, text: text || seen.text, atMs });
  }
}
