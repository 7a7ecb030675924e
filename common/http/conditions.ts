// Evaluates the preconditions and the range of a GET or a HEAD (RFC 9110, sections 13 and 14). Nothing that is served has a
// modification date, so If-Modified-Since and If-Unmodified-Since are ignored, and an If-Range with a date is false.
import type { IncomingMessage } from "node:http";
import parseRange from "range-parser";

type Request = Pick<IncomingMessage, "method" | "headers">;

/** The bytes from `start` up to but not including `end`. */
export interface ByteRange {
  readonly start: number;
  readonly end: number;
}

const ENTITY_TAG = /(?:W\/)?"[^"]*"/g;
const SUFFIX = /([=,]\s*-)(\d+)/g;

/**
 * The status that takes the place of a 200 or a 206, if a precondition is false. `etag` is strong, if there is one.
 * Cache-Control has no bearing on it: fetch() adds `no-cache` to every conditional request, and still expects a 304.
 */
export function failedPrecondition({ headers }: Request, etag: string | undefined): 304 | 412 | undefined {
  const { "if-match": ifMatch, "if-none-match": ifNoneMatch } = headers;
  if (ifMatch !== undefined && !listsAny(ifMatch, etag ? [etag] : [])) return 412;
  return ifNoneMatch !== undefined && listsAny(ifNoneMatch, etag ? [etag, `W/${etag}`] : []) ? 304 : undefined;
}

/**
 * The one range that a request is to get. There is none if it is to get everything: for a HEAD, an empty file, another
 * version than If-Range names, and a Range that is malformed, is of another unit or has several parts.
 */
export function requestedRange(
  { method, headers }: Request,
  size: number,
  etag: string | undefined,
): ByteRange | "unsatisfiable" | undefined {
  const { range: asked = "", "if-range": ifRange = etag } = headers;
  if (method !== "GET" || size === 0 || !/^bytes=/i.test(asked) || ifRange !== etag) return undefined;
  // A suffix that is longer than the file means the whole file, but the parser would call it unsatisfiable.
  const clamped = asked.replace(
    SUFFIX,
    (_suffix, before: string, length: string) => before + Math.min(size, Number(length)),
  );
  const ranges = parseRange(size, clamped, { combine: true });
  if (ranges === -1) return "unsatisfiable";
  const range = Array.isArray(ranges) && ranges.length === 1 ? ranges[0] : undefined;
  return range && { start: range.start, end: range.end + 1 };
}

function listsAny(field: string, tags: readonly string[]): boolean {
  return field === "*" || (field.match(ENTITY_TAG) ?? []).some((tag) => tags.includes(tag));
}
