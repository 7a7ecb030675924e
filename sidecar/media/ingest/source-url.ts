import { isIP } from "node:net";

export const MAX_URL_LENGTH = 4096;

export type SourceLocation =
  { kind: "sample" } | { kind: "file"; path: string } | { kind: "http"; url: URL } | DatagramLocation;

export interface DatagramLocation {
  kind: "udp" | "rtp";
  /** The address to listen on, or the group to join. */
  host: string;
  port: number;
  multicast: boolean;
  /** The address of the interface on which to join the group. */
  localAddress: string | undefined;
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
    default:
      throw new SourceUrlError(
        `${kind ? `has the scheme ${kind}:, which is not supported` : "has no scheme"}. ` +
          'Begin it with udp://, rtp://, http://, https:// or file:, or write "sample:". ffmpeg can relay others to udp://.',
      );
  }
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
  const host = url.hostname.replace(/^\[|\]$/g, "").replace(/^localhost$/i, "127.0.0.1");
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
