import { generateKeyPairSync } from "node:crypto";
import { parse } from "hls-parser";
import { expect, test } from "vitest";
import { http2ClientOf } from "../../common/http/testing/secure-client.ts";
import { TestAuthority, writeCertificate } from "../../e2e/support/certificates.ts";
import { scratchFolder } from "../../e2e/support/scratch.ts";
import { until } from "../../e2e/support/until.ts";
import { portalSettingsWith } from "../core/testing/settings.ts";
import { TestChannel } from "./testing/test-channel.ts";

const LEEDS = { headers: { "x-forwarded-for": "10.20.0.5" } };
const HOME = { headers: { "x-forwarded-for": "203.0.113.9" } };

test("a portal leads a viewer to the site's edge, serves the stream while that is gone, and follows an edit", async () => {
  const settings = { trustedProxies: ["127.0.0.1"], sites: [{ zone: "leeds", networks: ["10.20.0.0/16"], url: "" }] };
  const nodes = { sites: { a: { zone: "leeds" } } };
  const channel = await TestChannel.start({ portal: portalSettingsWith(settings), nodes });
  const authority = await TestAuthority.create();
  const https = { port: 0, ...writeCertificate(scratchFolder(), await authority.issue()).paths };
  const portal = await channel.add("portal", "portal-0", undefined, { https });
  const edge = await channel.add("edge", "a");
  const get = (path, options) => fetch(new URL(path, portal.http), { redirect: "manual", ...options });
  const choice = async (viewer) => (await get("/choice", viewer)).json();
  await until("the edge to be offered", async () => (await choice(LEEDS)).edges.length > 0);
  expect(await choice(LEEDS)).toMatchObject({ title: "test", site: "leeds", edges: [{ url: `${edge.http}/` }] });
  expect((await choice(HOME)).edges).toEqual([]);
  expect(await (await get("/diagnosis", LEEDS)).json()).toMatchObject({
    address: "10.20.0.5",
    matchedBy: "sites",
    edges: [{ name: "a", state: "ready" }],
  });
  expect([(await get("/metrics")).status, (await get("/metrics", HOME)).status]).toEqual([200, 403]);
  expect((await get("/t/any/metrics", HOME)).status).toBe(403);
  expect((await get("/t/any/rehearsal/", { redirect: "follow" })).url).toBe(`${portal.http}/t/any/rehearsal`);
  expect((await get("/via/%zz/live-0.m3u8")).status).toBe(400);

  const entry = await (await get("/live.m3u8", LEEDS)).text();
  const [{ variants }, [, steeringUri]] = [parse(entry), /^#EXT-X-CONTENT-STEERING:SERVER-URI="(.*?)"/m.exec(entry)];
  const [{ uri, stableVariantId }, ...others] = variants.filter(({ isIFrameOnly }) => !isIFrameOnly);
  expect(others).toEqual([]);
  // Viewers at one address each have a seed, which they keep, so that they do not all go to one edge when theirs fails.
  expect(await (await get("/live.m3u8", LEEDS)).text()).not.toContain(uri);
  expect(new URL((await (await get(steeringUri, LEEDS)).json())["RELOAD-URI"], `http://a/${steeringUri}`).href).toBe(
    `http://a/${steeringUri}`,
  );
  const redirected = await get(`${uri}?_HLS_msn=1`, LEEDS);
  expect(Object.fromEntries(redirected.headers)).toMatchObject({
    location: `${edge.http}/live-0.m3u8?_HLS_msn=1`,
    "access-control-allow-origin": "*",
    "cache-control": "no-store",
  });
  const steered = async () => {
    const manifest = await (await get(steeringUri, LEEDS)).json();
    const clones = manifest["PATHWAY-PRIORITY"].flatMap((id) =>
      manifest["PATHWAY-CLONES"].filter(({ ID }) => ID === id),
    );
    return clones.map((clone) => clone["URI-REPLACEMENT"]["PER-VARIANT-URIS"][stableVariantId]);
  };
  expect(await steered()).toEqual([`${edge.http}/live-0.m3u8`, `${portal.http}/live-0.m3u8`]);

  edge.stop();
  await until("the edge to be withdrawn", async () => (await choice(LEEDS)).edges.length === 0);
  expect(await steered()).toEqual([`${portal.http}/live-0.m3u8`]);
  const media = await get(uri, { ...LEEDS, redirect: "follow" });
  const [segment] = parse(await media.text()).segments;
  expect((await (await fetch(new URL(segment.uri, media.url))).arrayBuffer()).byteLength).toBeGreaterThan(10_000);

  const fallbackUrl = "https://cdn.invalid/live.m3u8";
  const report = await channel.steer({ portal: portalSettingsWith({ ...settings, fallbackUrl }) });
  expect(report.portal).toMatchObject({ stalledPortals: [], zonesWithoutEdge: ["leeds"] });
  await until("the edit to arrive", async () => (await choice(HOME)).fallbackUrl);
  expect((await get("/live.m3u8", HOME)).headers.get("location")).toBe(fallbackUrl);

  // With signed URLs, a path that passes for a page's gets nothing else.
  const { publicKey } = generateKeyPairSync("ed25519");
  await channel.steer({ playbackKey: publicKey.export({ type: "spki", format: "der" }).toString("base64") });
  await until("the key to arrive", async () => (await get("/choice")).status === 403);
  expect([(await get("/")).status, (await get("/segments/1-1.js")).status]).toEqual([200, 403]);
  const client = http2ClientOf(portal.ports.https, authority.root);
  for (const path of ["http://x\\choice", "http://x\\choice#/healthz"])
    expect(String((await client.get(path, { ":scheme": "other" })).body)).not.toContain(fallbackUrl);
});
