import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Heartbeat } from "../../proto/generated/halocast/v1/session.ts";
import { Identity } from "../../common/identity/identity.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { ScriptedPeer } from "../../sidecar/roles/testing/scripted-peer.ts";
import { begin, blank, connectionTo } from "../../sidecar/grpc/testing/sockets.ts";
import { expectNoExit, expectNotLogged } from "../support/absence.ts";
import { reservePort } from "../support/ports.ts";
import { expectExact, liveChannel, watch } from "../support/fixtures.ts";
import { scrape } from "../support/metrics.ts";
import { need } from "../support/tools.ts";

const EXPIRY = "halocast_certificate_expiry_timestamp_seconds";

const refusalsOf = (channel, role, reason) => channel.total(role, "halocast_refusals_total", { reason });
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** A live channel that takes outside edges on loopback, with its root and the ports of its source and its store. */
async function openChannel(spec) {
  const ports = [await reservePort(), await reservePort()];
  const [registrar, cloud] = ports.map((port) => ({ host: "127.0.0.1", port }));
  const fixed = { edge: { replicas: 3, upload: "1.3M" }, angels: { max: 0 }, helpers: { max: 0 } };
  const live = await liveChannel({ ...fixed, outside: { registrar, cloud }, ...spec });
  const secret = readFileSync(join(live.channel.folder, "test-root", "secret"), "utf8").trim();
  return { ...live, ports, source: `127.0.0.1:${ports[0]}`, credentials: await Credentials.create(secret) };
}

test("certificates are renewed and the authority is replaced, and no viewer loses a byte", async (context) => {
  need(context, "ffmpeg");
  const { channel, encoder, viewers, source, credentials } = await openChannel({
    security: { certificateLifetime: "20s" },
  });
  const pods = [...channel.pods.values()];
  const expiries = () => Promise.all(pods.map(async ({ http }) => 1000 * (await scrape(http)).sum(EXPIRY)));
  const inspect = async (generation) => {
    const grpc = await connectionTo(source, await credentials.identity("operator", "operator", { generation }));
    const { outcome, answers } = begin(grpc, "Registrar/Inspect", {});
    return { ...(await outcome), generation: answers[0]?.generation };
  };
  const [logged, first] = [channel.stderr.length, await expiries()];
  expect(await inspect(1)).toMatchObject({ code: "OK", generation: 1 });

  channel.edit({ security: { authority: 2 } });
  await channel.until("the old authority to be refused", async () => (await inspect(1)).details.includes("replaced"));
  expect(await inspect(2)).toMatchObject({ code: "OK", generation: 2 });
  await channel.until("the first certificates to expire", () => Date.now() > Math.max(...first));
  await expectExact(viewers, encoder, 1);
  expect(Math.min(...(await expiries()))).toBeGreaterThan(Date.now());
  expectNotLogged(channel.stderr.slice(logged), "retrying", "closed a peer's session");

  // New links need both ends' new certificates.
  channel.edit({ overlay: { stripes: 3 }, edge: { replicas: 4 } });
  const late = watch((await channel.edges()).filter(({ name }) => !pods.some((pod) => pod.name === name)));
  await expectExact([...viewers, ...late], encoder, 2);
  // The source has refused this test's old certificate.
  const refused = await Promise.all(["edge", "store", "source"].map((role) => refusalsOf(channel, role, "credential")));
  expect(refused.map((count) => count > 0)).toEqual([false, false, true]);
  await expectNoExit(channel);
});

test("floods of connections, joins and bad messages are refused while every viewer gets exact bytes", async (context) => {
  need(context, "ffmpeg");
  const { channel, encoder, viewers, ports, source, credentials } = await openChannel();
  const stranger = new Identity(credentials.rootPem);
  const outsideEdge = (name, invitation = "t1") =>
    credentials.identity(`${name}@${invitation}`, "edge", { invitation, maxUses: 1 });

  const codeOf = async (identity, name, request) =>
    (await begin(await connectionTo(source, identity), name, request).ended).code;
  expect(await codeOf(stranger, "Registrar/Enrol", Buffer.alloc(2 ** 24))).toBe("RESOURCE_EXHAUSTED");
  expect(await codeOf(stranger, "Registrar/Enrol", Buffer.alloc(100, 0xff))).toBe("INTERNAL");
  expect(await codeOf(await outsideEdge("large"), "Registrar/Session", Buffer.alloc(2 ** 24))).toBe(
    "RESOURCE_EXHAUSTED",
  );

  const talker = await ScriptedPeer.join(source, await outsideEdge("talker", "t2"));
  const heavy = { ...blank(Heartbeat), relays: times(15_000, () => "") };
  for (let count = 0; count < 300; count++) talker.say("heartbeat", heavy);
  expect(await talker.session.ended).toEqual({ code: "RESOURCE_EXHAUSTED", details: "the peer says too much" });

  const outcomes = [];
  const startedAtMs = Date.now();
  for (let index = 0; index < 40; index++) {
    const scripted = await ScriptedPeer.join(source, await outsideEdge(`box-${index}`));
    outcomes.push(scripted.outcome.details);
    scripted.session.call.end();
    await scripted.session.ended;
  }
  const welcomed = outcomes.filter((outcome) => outcome === "OK").length;
  expect(new Set(outcomes)).toEqual(new Set(["OK", "it joins too often"]));
  expect(welcomed).toBeLessThanOrEqual(10 + (Date.now() - startedAtMs) / 2000);

  // They come from loopback as the honest peers do, so those share every limit on an address with them.
  const sockets = ports.flatMap((port) =>
    times(600, (index) => {
      const socket = connect(port, "127.0.0.1").on("error", () => undefined);
      // Nothing; the start of a TLS record; or noise.
      socket.resume().write([Buffer.alloc(0), Buffer.of(22, 3, 1, 16, 0, 1), Buffer.alloc(200, index)][index % 3]);
      return socket;
    }),
  );
  onTestFinished(() => sockets.forEach((socket) => socket.destroy()));
  await channel.until("the pods to close every connection", () => sockets.every((socket) => socket.destroyed));
  for (const role of ["source", "store"]) {
    expect(await refusalsOf(channel, role, "flood")).toBeGreaterThan(0);
    expect(await refusalsOf(channel, role, "slow")).toBeGreaterThan(100);
  }
  await expectExact(viewers, encoder, 1);
  await expectNoExit(channel);
});
