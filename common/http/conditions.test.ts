import { expect, test } from "vitest";
import { failedPrecondition, requestedRange } from "./conditions.ts";

const DATE = "Sat, 02 Jan 2100 00:00:00 GMT";

test.for([
  [{}, '"a"', undefined],
  [{ "if-none-match": '"b",\tW/"a"', "cache-control": "no-cache" }, '"a"', 304],
  [{ "if-none-match": '"b"', "if-modified-since": DATE }, '"a"', undefined],
  [{ "if-none-match": '"a"' }, undefined, undefined],
  [{ "if-none-match": "*" }, undefined, 304],
  [{ "if-modified-since": DATE, "if-unmodified-since": "Thu, 01 Jan 1970 00:00:00 GMT" }, '"a"', undefined],
  [{ "if-match": '"b", "a"' }, '"a"', undefined],
  [{ "if-match": "*" }, undefined, undefined],
  [{ "if-match": 'W/"a"' }, '"a"', 412],
  [{ "if-match": '"a"' }, undefined, 412],
  [{ "if-match": '"b"', "if-none-match": '"a"' }, '"a"', 412],
])("the preconditions %j on the ETag %s give %s", ([headers, etag, status]) => {
  expect(failedPrecondition({ headers }, etag)).toBe(status);
});

test.for([
  [{ range: "bytes=2-4" }, { start: 2, end: 5 }],
  [
    { range: "Bytes=2-999", "if-range": '"a"' },
    { start: 2, end: 10 },
  ],
  [{ range: "bytes=-3" }, { start: 7, end: 10 }],
  [{ range: "bytes=-999" }, { start: 0, end: 10 }],
  [{ range: "bytes=0-1, 2-3, 50-" }, { start: 0, end: 4 }],
  [{ range: "bytes=10-" }, "unsatisfiable"],
  [{ range: "bytes=-0" }, "unsatisfiable"],
  [{ range: "bytes=0-1,5-6" }, undefined],
  [{ range: "bytes=x-" }, undefined],
  [{ range: "lines=0-1" }, undefined],
  [{ range: "bytes=10-", "if-range": '"b"' }, undefined],
  [{ range: "bytes=0-1", "if-range": 'W/"a"' }, undefined],
  [{ range: "bytes=0-1", "if-range": DATE }, undefined],
])("a GET of ten bytes with %j gets the range %j", ([headers, range]) => {
  expect(requestedRange({ method: "GET", headers }, 10, '"a"')).toEqual(range);
});

test("a range is ignored on a HEAD, on an empty file, and with an If-Range that no ETag can confirm", () => {
  const headers = { range: "bytes=0-" };
  expect(requestedRange({ method: "HEAD", headers }, 10, '"a"')).toBeUndefined();
  expect(requestedRange({ method: "GET", headers }, 0, '"a"')).toBeUndefined();
  expect(requestedRange({ method: "GET", headers: { ...headers, "if-range": '"a"' } }, 10, undefined)).toBeUndefined();
  expect(requestedRange({ method: "GET", headers }, 10, undefined)).toEqual({ start: 0, end: 10 });
});
