import { expect, onTestFinished, test } from "vitest";
import { Audience } from "../support/audience.ts";
import { ClusterChannel, hasAngel, WEAK_EDGES } from "../support/cluster-channel.ts";
import { kubectl, workers } from "../support/kubectl.ts";
import { on, preferring } from "../support/placement.ts";

test("viewers lose no byte when the node of the store and the angel is drained", async () => {
  const [home, drained] = await workers();
  const channel = await new ClusterChannel("drained").apply({
    ...WEAK_EDGES,
    source: { podTemplate: on(home) },
    store: { podTemplate: preferring(drained) },
    angels: { min: 1, upload: "3M", podTemplate: preferring(drained) },
  });
  await channel.until("an angel", hasAngel);
  const cloudNodes = async () =>
    [...(await channel.pods("store")), ...(await channel.pods("angel"))].map(({ spec }) => spec.nodeName);
  expect(await cloudNodes()).toEqual([drained, drained]);
  const audience = await Audience.onEveryNode("drained");

  onTestFinished(() => kubectl("uncordon", drained));
  await kubectl("drain", drained, "--ignore-daemonsets", "--timeout=120s");
  await channel.until("the cloud pods to move", hasAngel);
  expect((await cloudNodes()).map((node) => node === drained)).toEqual([false, false]);
  await audience.expectExact();
});
