import { isIP } from "node:net";
import { InputError } from "./input-error.ts";
import {
  ESCAPE_REMEDY,
  hostOf,
  isGroup,
  parseSourceUrl,
  type DatagramLocation,
  type SessionLocation,
} from "./source-url.ts";
import { srtOptionsOf } from "./srt-options.ts";

const USUAL_PORTS = ["80", "322", "443", "554", "1935", "8080", "8443", "8554"];
const GROUP_PROBLEM = "has a multicast group for its host, which only udp: and rtp: can have.";

/**
 * Says why a URL that is well formed cannot work as it is written, in words that follow the URL's name.
 *
 * These rules are not a part of the schema, because a stored channel with such a URL may stream all the same: from its
 * backup, from a URL in its Secret, or because a guess here is wrong. So `validate` refuses the URL, and the source
 * tries it and gives this as the cause if it fails.
 */
export function urlProblem(text: string, hasSecret: boolean): string | undefined {
  const location = parseSourceUrl(text);
  switch (location.kind) {
    case "sample":
      return undefined;
    case "file":
      return /\0|\/$/.test(location.path)
        ? "does not end in the name of a file. Write it like file:///media/clip.ts"
        : undefined;
    case "http":
      return unescapedPassword(text) ?? httpProblem(location.url);
    case "udp":
    case "rtp":
      return datagramProblem(location);
    case "srt":
      return sessionProblem(location, hasSecret) ?? srtProblem(location);
    case "rtmp":
    case "rtsp":
      return unescapedPassword(text) ?? sessionProblem(location, hasSecret);
  }
}

/**
 * Detects a password with a "/", "?" or "#" in it. Those end a URL's host, so `rtsp://admin:1234/ab@camera/` calls the
 * host `admin` on port 1234. A path or a query may have an "@" too, so the text after the "@" must look like a host.
 */
function unescapedPassword(text: string): string | undefined {
  const [, authority = "", between = "", after = ""] =
    /^\w+:\/\/([^/?#:]*:[^/?#]*)([/?#].*)@([^@]*)$/s.exec(text.trim()) ?? [];
  const [, host = "", port, path] = /^(\[[\da-f:.]+\]|[\w.-]+)(:\d+)?(?:([/?]).*)?$/is.exec(after) ?? [];
  const [, apparentHost = "", apparentPort = ""] = /^(?:.*@)?(.*?)(?::(\d*))?$/s.exec(authority) ?? [];
  if (host === "" || /\?[^#]*=/.test(between) || apparentHost.startsWith("[")) return undefined;
  const isAddress = isIP(host) !== 0 || host.startsWith("[") || port !== undefined;
  // A name after an "@" is a weaker sign, since channels and folders have such names too.
  const isOddServer = !USUAL_PORTS.includes(apparentPort) && !isIP(apparentHost) && apparentHost !== "localhost";
  const isCamera = /^\s*rtsp/i.test(text);
  const isName = /^[a-z]/i.test(host) && (isCamera || (path !== undefined && !apparentHost.includes(".")));
  const isPassword = between.includes("#") || isAddress || (isOddServer && isName && between.lastIndexOf("/") <= 0);
  return isPassword
    ? `seems to have a password with /, ? or # in it, which hides the host. ${ESCAPE_REMEDY} In a path, write @ as %40.`
    : undefined;
}

/** Takes a URL's host and port out of a message if they may be a user name and the start of a password after all. */
export function withoutDoubtfulHost(message: string, text: string): string {
  if (!/^\s*\w+:\/\/[^/?#:]*:[^/?#]*[/?#].*@/s.test(text) || !URL.canParse(text)) return message;
  const url = new URL(text);
  const host = hostOf(url).replace(/\W/g, "\\$&");
  const hidden = message.replace(
    new RegExp(String.raw`(?<![\w.-])${host}(?:(?::| port )\d+)?(?![\w-])`, "g"),
    "the server",
  );
  return hidden === message ? message : `${hidden} If the URL has a password, check its percent escapes.`;
}

function httpProblem(url: URL): string | undefined {
  if (url.port === "0") return "has port 0. Give a port from 1 to 65535.";
  return isGroup(hostOf(url)) ? GROUP_PROBLEM : undefined;
}

function datagramProblem(location: DatagramLocation): string | undefined {
  const { host, multicast, localAddress, namedSources, sources } = location;
  const family = `IPv${isIP(host)}`;
  if (multicast && localAddress !== undefined && isIP(localAddress) !== isIP(host))
    return `has a localaddr that is not an ${family} address, as its group is.`;
  if (multicast && sources.length < namedSources.length)
    return `has a source that is not the ${family} address of a sender. Write it like udp://10.0.0.5@232.1.1.1:5000`;
  return undefined;
}

function sessionProblem({ host, listens, isTls, url, kind }: SessionLocation, hasSecret: boolean): string | undefined {
  if (isGroup(host)) return GROUP_PROBLEM;
  if (listens && isTls && !hasSecret)
    return "listens with TLS, which needs a Secret with tls.crt and tls.key in secretName.";
  if (listens && kind !== "srt" && url.href.includes("#"))
    return "has a # in its key, which ends the key there. Write it as %23.";
  return undefined;
}

function srtProblem(location: SessionLocation): string | undefined {
  if (!/^(caller|listener)$/i.test(location.options.get("mode") ?? "caller"))
    return "has a mode that is neither caller nor listener. SRT's rendezvous mode is not supported.";
  try {
    srtOptionsOf(location, {});
    return undefined;
  } catch (error) {
    if (error instanceof InputError) return `has a bad option: ${error.message}`;
    throw error;
  }
}
