import { expect, test } from "vitest";
import { parseSourceUrl } from "../../../../common/source-url/source-url.ts";
import { keyCheckOf } from "./stream-key.ts";

test("there is a check only if there is a key", () => {
  const urls = [
    "rtmp://0.0.0.0",
    "rtmp://0.0.0.0/live/",
    "rtmp://0.0.0.0/live/key",
    "rtsp://0.0.0.0/",
    "rtsp://0.0.0.0/key",
  ];
  expect(urls.map((url) => keyCheckOf(parseSourceUrl(url), {}) !== undefined)).toEqual([
    false,
    false,
    true,
    false,
    true,
  ]);
});

test.each([
  [
    "rtmp://0.0.0.0/live/key",
    undefined,
    ["/live/key", "/other/key", "/live/key?bw=1"],
    ["/live/akey", "/live/ke", "/live/"],
  ],
  ["rtmp://0.0.0.0/live", "q8Zr/Ab==", ["/live/q8Zr/Ab=="], ["/live/Ab==", "/live/q8Zr", "/live/x/Ab=="]],
  ["rtmp://0.0.0.0/live/q8Zr/Ab==", undefined, ["/live/q8Zr/Ab=="], ["/live/Ab=="]],
  ["rtmp://0.0.0.0/live", "/a//b/", ["/live//a//b/"], ["/live/a/b", "/live/"]],
  ["rtmp://0.0.0.0/live", "a?b#c%41", ["/live/a?b#c%41"], ["/live/a", "/live/a?b"]],
  ["rtmp://0.0.0.0/live/a%23ü", undefined, ["/live/a#ü", "/live/a%23%C3%BC"], ["/live/a"]],
  ["rtsp://0.0.0.0/a/key", undefined, ["/a/key", "/a/key/", "/a/key?x"], ["/key", "/b/a/key", ""]],
  ["rtsp://0.0.0.0", "key", ["/live/key"], ["/live"]],
])("%s with the key %j takes %j, and not %j", (url, streamKey, right, wrong) => {
  const isKey = keyCheckOf(parseSourceUrl(url), { streamKey });
  expect([...right, ...wrong].filter(isKey)).toEqual(right);
});
