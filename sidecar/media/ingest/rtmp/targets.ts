import type { Credentials } from "../base/credentials.ts";
import { pathOf } from "../session/stream-key.ts";
import type { SessionLocation } from "../../../../common/source-url/source-url.ts";

/** The two steps in which RTMP names a stream. A URL does not say where the one ends and the other begins. */
export interface PlayTarget {
  readonly application: string;
  readonly name: string;
}

/**
 * The ways to read a URL, in the order in which to try them. The first is ffmpeg's and librtmp's, for which servers'
 * manuals write their URLs: the application is the first part of the path, or the first two if there are more. The
 * second keeps the application to one part, which is right for a key with a slash in it.
 */
export function targetsOf(location: SessionLocation, credentials: Credentials): PlayTarget[] {
  const [first = "", second = "", ...rest] = `${pathOf(location, credentials)}${location.url.search}`
    .slice(1)
    .split("/");
  const short = { application: first, name: playName([second, ...rest].join("/")) };
  // A colon marks a name with a format, as in mp4:films/a.mp4.
  if (rest.length === 0 || second.includes(":") || first === "ondemand") return [short];
  return [{ application: `${first}/${second}`, name: playName(rest.join("/")) }, short];
}

/** The name to play. Flash Media Server prefixes an MP4 file, and drops an FLV file's ending (RTMP 1.0, 7.2.2.1). */
function playName(name: string): string {
  return /^[^:]*\.(mp4|f4v)$/.test(name) ? `mp4:${name}` : name.replace(/\.flv$/, "");
}
