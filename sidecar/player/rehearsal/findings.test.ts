import { expect, test } from "vitest";
import { edgeFindings, siteFinding, speedFinding, streamFinding, summaryOf } from "./findings.ts";

const page = { origin: "https://tv.example", isSecure: true };
const edge = {
  name: "leeds-1",
  state: "ready",
  url: "https://leeds.example:8443/t/SECRET/",
  plainUrl: "http://10.20.0.9:8080/",
};
const plain = (byHost, byAddress) => ({ plain: { byHost, byAddress } });

test.for([
  ["a rejected certificate", { reach: "failed", ...plain(true, true) }, "The certificate must name leeds.example"],
  ["a filtered port", { reach: "silent", ...plain(true, true) }, "reach TCP port 8443 of leeds.example"],
  ["a wrong name", { reach: "failed", ...plain(false, true) }, "resolves leeds.example to 10.20.0.9"],
  ["no way in", { reach: "failed", ...plain(false, false) }, "the name, the port or the certificate"],
  ["a web filter", { reach: "foreign" }, "exempt it from any web proxy"],
  ["a refused permission", { reach: "failed", permission: "denied" }, "permission keeps the page"],
  ["a public address", { reach: "answered", refusal: "Start it with --serve-public" }, "--serve-public"],
  ["a cut-off edge", { reach: "answered", edge: { ...edge, state: "unhealthy" } }, "the stream does not reach it"],
])("%s is told from the other faults, without the token", ([, observed, words]) => {
  const faults = edgeFindings({ edge, permission: "granted", ...observed }, page).filter(
    ({ grade }) => grade === "bad",
  );
  expect(faults).toHaveLength(1);
  expect(JSON.stringify(faults)).toContain(words);
  expect(JSON.stringify(faults)).not.toContain("SECRET");
});

test("bandwidth is graded against the stream's rate", () => {
  const grade = (bps, isNeeded = true) => speedFinding("an edge", { bps }, 4e6, isNeeded).grade;
  expect([grade(6e6), grade(5e6), grade(3e6), grade(3e6, false)]).toEqual(["good", "warning", "bad", "warning"]);
});

test("a live stream is a fault only if every variant has a codec that the browser lacks", () => {
  const canDecode = (codec) => /^(avc1|mp4a)/.test(codec);
  const variant = (codecs) => `#EXT-X-STREAM-INF:BANDWIDTH=1${codecs && `,CODECS="${codecs}"`}\nlive-0.m3u8\n`;
  const found = (...variants) => streamFinding(`#EXTM3U\n${variants.map(variant).join("")}`, canDecode);
  expect(found("avc1.42c00d,ac-3")).toMatchObject({ grade: "bad", text: expect.stringContaining("decode ac-3,") });
  expect(found("hvc1.2.4.L123.B0,mp4a.40.2", "avc1.42c00d, mp4a.40.2,wvtt").grade).toBe("good");
  expect([found("avc1.42c00d,ac-3", "").grade, streamFinding(undefined, canDecode).grade]).toEqual([
    "unknown",
    "unknown",
  ]);
});

test("a desk is not called ready if it has no office, or cannot use its office's edge", () => {
  const home = { address: "192.0.2.9", matchedBy: "nothing", edges: [] };
  expect(summaryOf([siteFinding(home)], home, []).grade).toBe("warning");
  const office = { address: "10.20.0.5", matchedBy: "sites", site: "leeds", edges: [edge] };
  expect([[], ["leeds-1"]].map((usable) => summaryOf([siteFinding(office)], office, usable).grade)).toEqual([
    "bad",
    "good",
  ]);
  expect(siteFinding({ ...office, hasUntrustedProxy: true }).remedy).toContain("portal.trustedProxies");
});
