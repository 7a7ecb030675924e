import { parse } from "hls-parser";
import { expect, test } from "vitest";
import { steeredPlaylist, steeringManifest } from "./content-steering.ts";

const LADDER = `#EXTM3U
#EXT-X-VERSION:6
#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",NAME="English, UK",STABLE-RENDITION-ID="en",URI="live-3.m3u8"
#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS,GROUP-ID="c",NAME="CC",INSTREAM-ID="CC1"
#EXT-X-STREAM-INF:BANDWIDTH=900000,CODECS="avc1.64001f,mp4a.40.2",AUDIO="a",STABLE-VARIANT-ID="origin's"
live-1.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=300000,AUDIO="a"
live-2.m3u8
#EXT-X-I-FRAME-STREAM-INF:BANDWIDTH=30000,CODECS="avc1.64001f",URI="iframes-0.m3u8"
`;

test("every playlist of a ladder leads through the portal, and each pathway replaces every one", () => {
  const steered = steeredPlaylist(LADDER, "via/k/", "steering/k/live.json");
  const { variants } = parse(steered);
  expect(variants.map(({ uri, codecs, audio }) => [uri, codecs, audio[0]?.uri, audio[0]?.name])).toEqual([
    ["via/k/live-1.m3u8", "avc1.64001f,mp4a.40.2", "via/k/live-3.m3u8", "English, UK"],
    ["via/k/live-2.m3u8", undefined, "via/k/live-3.m3u8", "English, UK"],
    ["via/k/iframes-0.m3u8", "avc1.64001f", undefined, undefined],
  ]);
  const ids = [...steered.matchAll(/STABLE-\w+-ID="(.*?)"/g)].map(([, id]) => id);
  expect(ids).toEqual(["live-3.m3u8", "live-1.m3u8", "live-2.m3u8", "iframes-0.m3u8"]);

  const edge = { url: "https://edge/", key: "k", joinedAtMs: 5 };
  const manifestFor = (offer) => steeringManifest(LADDER, [offer], "https://portal/", "next.json");
  const replaced = manifestFor(edge)["PATHWAY-CLONES"].map(({ "URI-REPLACEMENT": uris }) =>
    ids.map((id) => uris["PER-VARIANT-URIS"][id] ?? uris["PER-RENDITION-URIS"][id]),
  );
  expect(replaced).toEqual(["https://edge/", "https://portal/"].map((base) => ids.map((id) => base + id)));
  const first = (offer) => manifestFor(offer)["PATHWAY-PRIORITY"][0];
  expect(first({ ...edge, joinedAtMs: 6 })).not.toBe(first(edge));
});
