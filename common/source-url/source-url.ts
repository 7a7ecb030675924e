import { isIP } from "node:net";

export const MAX_URL_LENGTH = 4096;

export const SCHEMES_REMEDY =
  'Begin it with udp://, rtp://, srt://, rtmp(s)://, rtsp(s)://, http(s):// or file:, or write "sample:".';

export const ESCAPE_REMEDY =
  "Write a password with percent escapes (%2F for /, %3F for ?, %23 for #, %40 for @), or put it in the Secret.";

/** The host of a listener that takes every address of its machine, in IPv4 and in IPv6. */
export const EVERY_ADDRESS = "0.0.0.0";

const SESSION_SCHEMES = {
  srt: { kind: "srt", isTls: false, usualPort: 0, example: "srt://0.0.0.0:9000" },
  rtmp: { kind: "rtmp", isTls: false, usualPort: 1935, example: "rtmp://0.0.0.0:1935/live/key" },
  rtmps: { kind: "rtmp", isTls: true, usualPort: 443, example: "rtmps://0.0.0.0:1936/live/key" },
  rtsp: { kind: "rtsp", isTls: false, usualPort: 554, example: "rtsp://camera.example:554/stream" },
  rtsps: { kind: "rtsp", isTls: true, usualPort: 322, example: "rtsps://camera.example:322/stream" },
} as const;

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
  /** The senders that the URL names, as it writes them. */
  namedSources: string[];
  /** The named senders to join by source-specific multicast (RFC 4607). If empty, any sender's datagrams are taken. */
  sources: string[];
}

/** The location of a stream in SRT, RTMP or RTSP, in which one side calls the other. */
export interface SessionLocation {
  kind: "srt" | "rtmp" | "rtsp";
  isTls: boolean;
  /** The source waits for a publisher, instead of calling a server. */
  listens: boolean;
  host: string;
  port: number;
  url: URL;
  /** For SRT, the options in the query. */
  options: ReadonlyMap<string, string>;
}

/** A malformed source URL. The message gives the cause and the remedy, but not the URL, which may hold a password. */
export class SourceUrlError extends Error {}

/** Parses the URL of an input. Throws a `SourceUrlError` if it is malformed. */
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
    case "rtmps":
    case "rtsp":
    case "rtsps":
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

/** A URL's host name, without the brackets of an IPv6 address. */
export function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, "");
}

export function isGroup(host: string): boolean {
  return isIP(host) !== 0 && /^((22[4-9]|23\d)\.|ff[\da-f]{2}:)/i.test(host);
}

/** The protocol's name in a message, such as RTMPS. */
export function protocolNameOf({ url }: SessionLocation): string {
  return url.protocol.slice(0, -1).toUpperCase();
}

function parse(text: string, example: string): URL {
  if (URL.canParse(text)) return new URL(text);
  const mayBePassword = /^[^:]*:\/\/[^/?#:]*:[^/?#]*[/?#].*@/s.test(text);
  throw new SourceUrlError(`is not a valid URL. ${mayBePassword ? ESCAPE_REMEDY : `Write it like ${example}`}`);
}

/** The path in a file URL. `file:clip.ts` is taken as it stands, and `file:///clip.ts` has percent escapes. */
function filePath(rest: string): string {
  const path = rest.replace(/^\/\/(localhost(?=\/))?/, "");
  if (path === "") throw new SourceUrlError("names no file. Write it like file:clip.ts or file:///media/clip.ts");
  try {
    return rest.startsWith("//") ? decodeURIComponent(path) : path;
  } catch {
    throw new SourceUrlError("has a broken percent escape. Write a percent sign as %25.");
  }
}

/**
 * Parses a UDP or RTP URL in the spellings of ffmpeg and VLC: `udp://@:5000`,
 * `udp://@239.1.1.1:5000?localaddr=10.0.0.2`, and for one sender's stream `udp://10.0.0.5@232.1.1.1:5000` or
 * `udp://232.1.1.1:5000?sources=10.0.0.5`.
 */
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
  const multicast = isGroup(host);
  // VLC lets a port follow the sender, and ignores it.
  const [, sender = ""] = /^\/\/(\[[^\]]*\]|[^/?#@:]*)(?::\d*)?@/.exec(rest) ?? [];
  const written = [sender, ...url.searchParams.getAll("sources").flatMap((list) => list.split(","))];
  const namedSources = [...new Set(written.map((one) => one.trim().replace(/^\[|\]$/g, "")))].filter(
    (one) => !/^(0\.0\.0\.0|::|)$/.test(one),
  );
  const isSender = (one: string): boolean => isIP(one) === isIP(host) && !isGroup(one);
  const sources = multicast && namedSources.every(isSender) ? namedSources : [];
  return { kind, host, port: Number(url.port), multicast, localAddress, namedSources, sources };
}

/** Parses an SRT, RTMP or RTSP URL. The source listens if the host is a wildcard, or ffmpeg's query asks for that. */
function sessionLocation(scheme: keyof typeof SESSION_SCHEMES, rest: string): SessionLocation {
  const { kind, isTls, usualPort, example } = SESSION_SCHEMES[scheme];
  const url = parse(`${scheme}:${rest.replace(/^\/\/@?:(?=\d+(?:[/?#]|$))/, "//0.0.0.0:")}`, example);
  const host = hostOf(url);
  const port = url.port === "" ? usualPort : Number(url.port);
  if (!isIP(host) && !/^\w[\w.-]*$/.test(host)) throw new SourceUrlError(`has no host. Write it like ${example}`);
  if (port === 0) throw new SourceUrlError(`has no port from 1 to 65535. Write it like ${example}`);
  const listens =
    /^(0\.0\.0\.0|::)$/.test(host) || /[?&](mode=listener|listen(=1)?|rtsp_flags=listen)(&|$)/i.test(rest);
  // An SRT stream ID often begins with "#!::", which is no fragment.
  const query = kind === "srt" && rest.includes("?") ? rest.slice(rest.indexOf("?") + 1) : "";
  return { kind, isTls, listens, host, port, url, options: new Map(new URLSearchParams(query.replaceAll("+", "%2B"))) };
}
