import { expect, test } from "vitest";
import { parseSourceUrl } from "../../../../common/source-url/source-url.ts";
import { targetsOf } from "./targets.ts";

test.each([
  ["/live/key?token=1", undefined, ["live | key?token=1"]],
  ["/live", "key", ["live | key"]],
  ["", "key", ["live | key"]],
  ["/live/_definst_/key", undefined, ["live/_definst_ | key", "live | _definst_/key"]],
  ["/live", "q8/Ab==", ["live/q8 | Ab==", "live | q8/Ab=="]],
  ["/vod/mp4:films/a.mp4", undefined, ["vod | mp4:films/a.mp4"]],
  ["/vod/a.mp4", undefined, ["vod | mp4:a.mp4"]],
  ["/vod/a.flv", undefined, ["vod | a"]],
])("the path %j with the key %j is tried as %j", (path, streamKey, targets) => {
  const found = targetsOf(parseSourceUrl(`rtmp://server.example${path}`), { streamKey });
  expect(found.map(({ application, name }) => `${application} | ${name}`)).toEqual(targets);
});
