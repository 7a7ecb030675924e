import { isIP } from "node:net";

export const MAX_URL_LENGTH = 4096;

export const SCHEMES_REMEDY =
  'Begin it with udp://, rtp://, srt://, rtmp://, rtsp://, http://, https:// or file:, or write "sample:".';

const USUAL_PORTS = { srt: 0, rtmp: 1935, rtsp: 554 };
const SESSION_EXAMPLES = {
  srt: "srt://0.0.0.0:9000",
  rtmp: "rtmp://0.0.0.0:1935/live/key",
  rtsp: "rtsp://camera.example:554/stream",
};

export type SourceLocation =
  { kind: "sample" } | { kind: "file"; path: string } | { kind: "http"; url: URL } | DatagramLocation | SessionLocation;

export interface DatagramLocation {
  kind: "udp" | "rtp";
  /** The address to listen on, or the group to join. */
  host: string;
  port: number;
  multicast: boolean;
  /** The address of the interface on which to join the group. */
  localAddress: string | undefined;
}

/** A protocol that ffmpeg speaks for the source. */
export interface SessionLocation {
  kind: "srt" | "rtmp" | "rtsp";
  /** The source waits for a publisher, instead of calling a server. */
  listens: boolean;
  host: string;
  port: number;
  url: URL;
  /** For SRT, the options in the query. */
  options: ReadonlyMap<string, string>;
}

/** The message names the cause and the remedy, and never repeats the URL, which may hold a password. */
export class SourceUrlError extends Error {}

export function parseSourceUrl(text: string): SourceLocation {
  if (text.length > MAX_URL_LENGTH)
    throw new SourceUrlError(`is longer than ${MAX_URL_LENGTH} characters. Shorten it.`);
  const [, scheme, rest = ""] = /^([a-z][a-z\d+.-]*):(.*)$/i.exec(text.trim()) ?? [];
  const kind = scheme?.toLowerCase();
  switch (kind) {
    case "sample":
      if (rest !== "" && rest !== "//")
        throw new SourceUrlError('names a sample, but there is only one. Write "sample:".');
      return { kind };
    case "file":
      return { kind, path: filePath(rest) };
    case "http":
    case "https":
      return { kind: "http", url: parse(text, `${kind}://origin.example/live.ts`) };
    case "udp":
    case "rtp":
      return datagramLocation(kind, rest);
    case "srt":
    case "rtmp":
    case "rtsp":
      return sessionLocation(kind, rest);
    default:
      throw new SourceUrlError(
        `${kind ? `has the scheme ${kind}:, which is not supported` : "has no scheme"}. ` + SCHEMES_REMEDY,
      );
  }
}

/** The port that an encoder must be able to reach, if the source listens. */
export function listenerOf(
  location: SourceLocation,
): { port: number; protocol: "TCP" | "UDP"; multicast: boolean } | undefined {
  if (!("port" in location) || ("listens" in location && !location.listens)) return undefined;
  const protocol = location.kind === "rtmp" || location.kind === "rtsp" ? "TCP" : "UDP";
  return { port: location.port, protocol, multicast: "multicast" in location && location.multicast };
}

/** Without the brackets of an IPv6 address. */
export function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, "");
}

function parse(text: string, example: string): URL {
  if (!URL.canParse(text)) throw new SourceUrlError(`is not a valid URL. Write it like ${example}`);
  return new URL(text);
}

/** `file:clip.ts` is a path as it stands; `file:///clip.ts` is a URL, with percent escapes. */
function filePath(rest: string): string {
  const path = rest.replace(/^\/\/(localhost(?=\/))?/, "");
  if (path === "") throw new SourceUrlError("names no file. Write it like file:clip.ts or file:///media/clip.ts");
  try {
    return rest.startsWith("//") ? decodeURIComponent(path) : path;
  } catch {
    throw new SourceUrlError("has a broken percent escape. Write a percent sign as %25.");
  }
}

/** Takes the spellings of ffmpeg and VLC: `udp://@:5000`, `udp://@239.1.1.1:5000?localaddr=10.0.0.2`. */
function datagramLocation(kind: "udp" | "rtp", rest: string): DatagramLocation {
  const example = `${kind}://0.0.0.0:5000`;
  const url = parse(`${kind}:${rest.replace(/^\/\/@?:/, "//0.0.0.0:")}`, example);
  const host = hostOf(url).replace(/^localhost$/i, "127.0.0.1");
  if (!Number(url.port)) throw new SourceUrlError(`has no port from 1 to 65535. Write it like ${example}`);
  if (!isIP(host)) {
    throw new SourceUrlError(`must give an IP address to listen on, or a multicast group. Write it like ${example}`);
  }
  const localAddress = url.searchParams.get("localaddr") ?? undefined;
  if (localAddress !== undefined && !isIP(localAddress)) {
    throw new SourceUrlError("has a localaddr that is not an IP address. Give the address of a network interface.");
  }
  const multicast = /^(22[4-9]|23\d)\./.test(host) || /^ff[\da-f]{2}:/i.test(host);
  return { kind, host, port: Number(url.port), multicast, localAddress };
}

/** An address that stands for every interface listens, and so does any other with the query that ffmpeg would take. */
function sessionLocation(kind: SessionLocation["kind"], rest: string): SessionLocation {
  const example = SESSION_EXAMPLES[kind];
  const url = parse(`${kind}:${rest.replace(/^\/\/@?:(?=\d+(?:[/?#]|$))/, "//0.0.0.0:")}`, example);
  const host = hostOf(url);
  const port = url.port === "" ? USUAL_PORTS[kind] : Number(url.port);
  if (!isIP(host) && !/^\w[\w.-]*$/.test(host)) throw new SourceUrlError(`has no host. Write it like ${example}`);
  if (port === 0) throw new SourceUrlError(`has no port from 1 to 65535. Write it like ${example}`);
  const listens =
    /^(0\.0\.0\.0|::)$/.test(host) || /[?&](mode=listener|listen(=1)?|rtsp_flags=listen)(&|$)/i.test(rest);
  // An SRT stream ID often begins with "#!::", which is no fragment.
  const query = kind === "srt" && rest.includes("?") ? rest.slice(rest.indexOf("?") + 1) : "";
  return { kind, listens, host, port, url, options: new Map(new URLSearchParams(query.replaceAll("+", "%2B"))) };
}
