// These wait for nodes that are lost, which takes too long for every commit.
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { until } from "../../support/until.ts";
import { ClusterChannel, isReady } from "../support/cluster-channel.ts";
import { hosts } from "../support/hosts.ts";
import { get, kubectl, uids, workers } from "../support/kubectl.ts";
import { avoiding, on, preferring } from "../support/placement.ts";
import { release } from "../support/release.ts";
import { playing, runOn } from "../support/watched-channel.ts";

beforeAll(async () => {
  // The operator stays off the nodes that are lost, so that no election adds to the times.
  await release(on((await workers())[0]).spec);
  return () => release();
});

test("NAME-ingest leads to the living source before Kubernetes has noticed the lost node, and each source has its own", async (context) => {
  const { cutOff } = hosts(context);
  const [home] = await workers();
  const channel = await new ClusterChannel("sent").apply({
    source: { url: "udp://0.0.0.0:5000", replicas: 2, podTemplate: avoiding(home) },
    store: { podTemplate: on(home) },
    edge: { replicas: 1, podTemplate: on(home) },
  });
  await channel.until("both sources", ({ StandbyReady }) => StandbyReady?.status === "True");
  const own = async () => [...(await channel.endpoints("ingest-0")), ...(await channel.endpoints("ingest-1"))];
  await until("a Service for each", async () => new Set(await own()).size === 2);
  expect((await own()).sort()).toEqual(await channel.endpoints("ingest"));

  const { clusterIP } = (await get("service", "sent-ingest")).spec;
  const socket = `const socket = require("dgram").createSocket("udp4").on("error", () => {});`;
  await runOn(home, "encoder", socket + playing(`(piece) => socket.send(piece, 5000, "${clusterIP}", () => {})`));
  onTestFinished(() => kubectl("delete", "pod", "encoder", "--wait=false"));
  const { source } = await channel.until(
    "the input",
    (status) => isReady(status) && status.StandbyReady.reason === "AwaitsEncoder",
  );
  const { nodeName } = (await channel.activeSource()).spec;

  await cutOff(nodeName);
  const cutAtMs = performance.now();
  await until("the Service", async () => String(await channel.endpoints("ingest")) === source.standby.pod, {
    everyMs: 100,
  });
  console.log(`The lost source left the Service after ${Math.round(performance.now() - cutAtMs)} ms.`);
  expect(await workers()).toContain(nodeName);
  const isOnAir = (status) => isReady(status) && status.source?.active === source.standby.pod && status.continuity > 0;
  await channel.until("the encoder's stream at the other source", isOnAir);
});

test("the source and the store of a lost node are replaced without waiting for it, and the edges follow", async (context) => {
  const { cutOff } = hosts(context);
  const [home, ...others] = await workers();
  const lost = others.at(-1);
  const channel = await new ClusterChannel("lost").apply({
    source: { podTemplate: preferring(lost) },
    store: { podTemplate: preferring(lost) },
    edge: { replicas: 2, nodeSelector: { "kubernetes.io/hostname": home } },
  });
  await channel.until("Ready");
  const cloudNodes = async () =>
    [...(await channel.pods("source")), ...(await channel.pods("store"))].map(({ spec }) => spec.nodeName);
  expect(await cloudNodes()).toEqual([lost, lost]);
  const edges = uids(await channel.pods("edge"));

  await cutOff(lost);
  const hasMoved = async (status) => !(await cloudNodes()).includes(lost) && isReady(status);
  await channel.until("the cloud pods to move", hasMoved);
  await channel.until("video", ({ edges, continuity }) => edges === 2 && continuity === 100);
  expect(await channel.endpoints("source")).toHaveLength(1);
  expect(uids(await channel.pods("edge"))).toEqual(edges);
  const events = await channel.untilEvent("is lost");
  expect(events.filter((text) => text.endsWith(`its node ${lost} is lost`))).toHaveLength(2);
});
