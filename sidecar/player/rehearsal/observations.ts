import { LIVE_PLAYLIST } from "../delivery/delivery.ts";
import { download, isOk, textOf, type Download } from "../delivery/download.ts";
import { addressSpaceOf, permissionFor, probeUrl } from "../delivery/local-network.ts";
import type { EdgeFinding } from "../portal-api.ts";

const REACH_LIMIT_MS = 4000;
/** How long the first request may wait for the organiser to answer the browser's prompt. */
const PROMPT_LIMIT_MS = 20_000;
/** A measurement ends after this long, with the bytes that have come by then. */
const SPEED_LIMIT_MS = 6000;
/** hls.js plays this codec without a container where the browser does not take it in MP4. */
const MPEG_AUDIO = "mp4a.40.34";

/**
 * How a request ended. A browser does not tell a page why one has `failed`. `foreign` means that something answered, but
 * without the header that lets a page read the answer.
 */
export type Reach = "answered" | "foreign" | "failed" | "silent";

/** A measured rate, or why there is none. */
export type Speed = { readonly bps: number } | { readonly problem: string };

/** What this browser saw of one edge. */
export interface EdgeObservation {
  readonly edge: EdgeFinding;
  readonly reach: Reach;
  /** The edge's own words, if it refused this browser. */
  readonly refusal?: string | undefined;
  /** The state of the Local Network Access permission afterwards, if the browser has one. */
  readonly permission: PermissionState | undefined;
  /** If the edge did not answer at its URL: whether it answers plain HTTP at the URL's host, and at its IP address. */
  readonly plain?: { readonly byHost: boolean; readonly byAddress: boolean } | undefined;
}

/** Calls an edge as the viewer's page would. If that fails, it tries the other ways in, whose results show the cause. */
export async function observeEdge(edge: EdgeFinding): Promise<EdgeObservation> {
  const status = await permissionFor(edge.url);
  const url = probeUrl(edge.url);
  const first = await attempt(url, status?.state === "prompt" ? PROMPT_LIMIT_MS : REACH_LIMIT_MS);
  const permission = (await permissionFor(edge.url))?.state;
  if (typeof first === "object") {
    const isEdge = isOk(first) || first.status === 403 || /^(starting|no_input|stalled):/.test(textOf(first));
    const refusal = first.status === 403 ? textOf(first).trim().slice(0, 200) : undefined;
    return { edge, permission, reach: isEdge ? "answered" : "foreign", refusal };
  }
  if (permission === "denied") return { edge, permission, reach: first };
  const answers = async (target: string, init?: RequestInit): Promise<boolean> =>
    typeof (await attempt(target, REACH_LIMIT_MS, init)) === "object";
  const byAddress = edge.plainUrl === undefined ? undefined : new URL("streamz", edge.plainUrl);
  const byHost = byAddress && Object.assign(new URL(byAddress), { hostname: new URL(url).hostname });
  const [isForeign, ...plain] = await Promise.all([
    first === "failed" && answers(url, { mode: "no-cors" }),
    byHost !== undefined && answers(byHost.href, addressSpaceOf(byHost, byAddress?.hostname)),
    byAddress !== undefined && answers(byAddress.href),
  ]);
  return {
    edge,
    permission,
    reach: isForeign ? "foreign" : first,
    plain: byAddress && { byHost: plain[0], byAddress: plain[1] },
  };
}

/** Downloads a server's test file. */
export async function measureSpeed(serverUrl: string): Promise<Speed> {
  const signal = AbortSignal.timeout(SPEED_LIMIT_MS);
  let [firstAtMs, bytes] = [0, 0];
  try {
    const answer = await download(`${serverUrl}speed-test`, { signal, cache: "no-store" }, ({ loadedBytes }) => {
      firstAtMs ||= performance.now();
      bytes = loadedBytes;
    });
    if (!isOk(answer)) return { problem: textOf(answer).trim().slice(0, 200) };
    // A fast network delivers the body with the headers, so the time is taken from the request.
    return { bps: (8000 * bytes) / (performance.now() - answer.startedAtMs) };
  } catch {
    return bytes > 0 ? { bps: (8000 * bytes) / (performance.now() - firstAtMs) } : { problem: "The download failed." };
  }
}

/** Whether a page may read the playlist on the company's CDN. */
export async function observeCdn(url: string): Promise<Reach | number> {
  const answer = await attempt(url, REACH_LIMIT_MS);
  if (typeof answer === "object") return isOk(answer) ? "answered" : answer.status;
  return typeof (await attempt(url, REACH_LIMIT_MS, { mode: "no-cors" })) === "object" ? "foreign" : answer;
}

/** Whether the browser can play H.264 and AAC: through the page's own player, by itself, or not at all. */
export function observePlayer(): "scripted" | "native" | "none" {
  if (mediaSource()?.isTypeSupported('video/mp4; codecs="avc1.42E01E,mp4a.40.2"')) return "scripted";
  return document.createElement("video").canPlayType("application/vnd.apple.mpegurl") ? "native" : "none";
}

/** The live stream's multivariant playlist, if the portal has one. */
export async function observePlaylist(portalUrl: string): Promise<string | undefined> {
  const answer = await attempt(portalUrl + LIVE_PLAYLIST, REACH_LIMIT_MS);
  return typeof answer === "object" && isOk(answer) ? textOf(answer) : undefined;
}

/** Whether the viewer's page can play a codec, named as in a playlist's `CODECS`. */
export function canDecode(codec: string): boolean {
  const types = [`video/mp4; codecs="${codec}"`, ...(codec === MPEG_AUDIO ? ["audio/mpeg"] : [])];
  return types.some(
    (type) => mediaSource()?.isTypeSupported(type) ?? document.createElement("video").canPlayType(type),
  );
}

function mediaSource(): typeof MediaSource | undefined {
  const { MediaSource: plain, ManagedMediaSource: managed } = window as Partial<
    Record<"MediaSource" | "ManagedMediaSource", typeof MediaSource>
  >;
  return plain ?? managed;
}

async function attempt(url: string, limitMs: number, init?: RequestInit): Promise<Download | "failed" | "silent"> {
  const signal = AbortSignal.timeout(limitMs);
  return download(url, { ...init, signal, cache: "no-store" }).catch(() => (signal.aborted ? "silent" : "failed"));
}
