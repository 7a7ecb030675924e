// The source is edited wrongly, deleted, drained and loses its node, in turn, under one channel that is being watched.
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { hosts } from "../support/hosts.ts";
import { kubectl, uids } from "../support/kubectl.ts";
import { WatchedChannel } from "../support/watched-channel.ts";

const channel = new WatchedChannel("event");
beforeAll(() => channel.start());

async function expectReadyThrough(context, action) {
  const { before, after } = await channel.expectUnnoticed(context, action);
  expect(after.lastTransitionTime).toBe(before.lastTransitionTime);
}

test("a typo in the source's nodeSelector leaves the old source running, and the status says why", async (context) => {
  const sources = uids(await channel.pods("source"));
  const select = (disk) => channel.patch({ source: { podTemplate: { spec: { nodeSelector: disk && { disk } } } } });
  await expectReadyThrough(context, async () => {
    await select("sdd");
    const { Reconciling } = await channel.until(
      "the cause",
      (status) => status.Reconciling?.reason === "RolloutBlocked",
    );
    expect(Reconciling.message).toContain("is unschedulable");
    await select(null);
    await channel.settle(1);
  });
  expect(uids(await channel.pods("source"))).toEqual(sources);
});

test("the only source hands over when its pod is deleted", async (context) => {
  const { name } = (await channel.activeSource()).metadata;
  await expectReadyThrough(context, async () => {
    await kubectl("delete", "pod", name);
    await channel.settle(1);
  });
  await channel.untilEvent(`took over from ${name}`);
});

test("a drain of the only source's node completes by itself, and leaves no extra pod", async (context) => {
  const { nodeName } = (await channel.activeSource()).spec;
  onTestFinished(() => kubectl("uncordon", nodeName));
  await expectReadyThrough(context, async () => {
    await kubectl("drain", nodeName, "--pod-selector=halocast.io/role=source", "--timeout=120s");
    await channel.settle(1);
  });
  expect((await channel.activeSource()).spec.nodeName).not.toBe(nodeName);
});

test("a standby on another node takes over when the active source's node is lost", async (context) => {
  const { cutOff } = hosts(context);
  await channel.patch({ source: { replicas: 2 } });
  await kubectl("wait", "--for=condition=StandbyReady", "--timeout=120s", "sch/event");
  const { source } = await channel.settle(2);
  expect(source.standby).toMatchObject({ canTakeOver: true, hasSameBytes: true, sharesNode: false });
  const { nodeName } = (await channel.activeSource()).spec;
  await expectReadyThrough(context, async () => {
    await cutOff(nodeName);
    await channel.until("the takeover", (status) => status.source?.active === source.standby.pod);
    await channel.until("the Service", async () => !(await channel.endpoints("source")).includes(source.active));
  });
});
