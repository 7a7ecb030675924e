import { hash, timingSafeEqual } from "node:crypto";
import { unescape } from "node:querystring";
import type { Credentials } from "../base/credentials.ts";
import { InputError } from "../../../../common/source-url/input-error.ts";
import type { SessionLocation } from "../../../../common/source-url/source-url.ts";

/** Whether the path to which a publisher wants to send, from its first slash, has the right key. */
export type KeyCheck = (path: string) => boolean;

/** The URL's path, with the Secret's stream key at its end. */
export function pathOf({ url }: SessionLocation, { streamKey }: Credentials): string {
  if (streamKey === undefined) return url.pathname;
  if (!/^[\x21-\x7e]{1,120}$/.test(streamKey))
    throw new InputError("the streamKey must be 1 to 120 ASCII characters, with no spaces.");
  return `${url.pathname.replace(/\/$/, "") || "/live"}/${streamKey}`;
}

/**
 * The check that an RTMP or RTSP listener makes, or nothing if it has no key. For RTSP the key is the whole path. For
 * RTMP it is what follows the application, and the path must only end in it, because encoders differ in which slash
 * they take for the end of the application.
 */
export function keyCheckOf(location: SessionLocation, credentials: Credentials): KeyCheck | undefined {
  const path = pathOf(location, credentials);
  const { streamKey } = credentials;
  const rtmpKey = streamKey === undefined ? path.replace(/^\/+[^/]*/, "") : `/${streamKey}`;
  const key = location.kind === "rtmp" ? rtmpKey : path;
  if (streamKey === undefined && /^\/*$/.test(key)) return undefined;
  const matches = (given: string, wanted: string): boolean =>
    isSame(location.kind === "rtmp" ? given.slice(-wanted.length) : given, wanted);
  const keys = streamKey === undefined ? spellingsOf(key) : [key];
  return (given) => spellingsOf(given).some((spelling) => keys.some((wanted) => matches(spelling, wanted)));
}

/** The ways to read a path. Encoders differ in whether they escape it, and some add a query or a last slash. */
function spellingsOf(path: string): string[] {
  return [path, path.replace(/\?.*/s, "")].flatMap((one) => [one, unescape(one), one.replace(/(?<=[^/])\/$/, "")]);
}

/** Compares two texts in constant time. */
function isSame(a: string, b: string): boolean {
  return timingSafeEqual(hash("sha256", a, "buffer"), hash("sha256", b, "buffer"));
}
