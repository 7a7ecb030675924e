// A channel with two sources is watched while its control plane is down, and while it gets a new image.
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { until } from "../../support/until.ts";
import { ClusterChannel } from "../support/cluster-channel.ts";
import { hosts } from "../support/hosts.ts";
import { IMAGE, kubectl, tryKubectl, uids, workers } from "../support/kubectl.ts";
import { on } from "../support/placement.ts";
import { release, scaleOperator, SYSTEM } from "../support/release.ts";
import { WatchedChannel } from "../support/watched-channel.ts";

// Channels get an image in the order of their names, so this one is the first.
const channel = new WatchedChannel("event");
beforeAll(() => channel.start({ replicas: 2 }));

const imagesOf = async (one) => [...new Set((await one.pods()).map(({ spec }) => spec.containers[0].image))];

test("the standby takes over while the operator and the API server are down", async (context) => {
  const { signal, crashApiServer } = hosts(context);
  const { source } = await channel.settle(2);
  const active = await channel.activeSource();
  onTestFinished(() => scaleOperator(2));
  await channel.expectUnnoticed(context, async () => {
    await scaleOperator(0);
    await crashApiServer();
    await signal(active, "SIGKILL");
    await until("the API server", async () => (await tryKubectl(["get", "--raw", "/readyz"])).code === 0, {
      everyMs: 500,
    });
  });
  await scaleOperator(2);
  await channel.until("the operator to see it", (status) => status.source?.active === source.standby.pod);
});

test(
  "a new image stops at the first channel that cannot run it, and then reaches all with no gap",
  { timeout: 600_000 },
  async (context) => {
    const { tagImage } = hosts(context);
    const repository = IMAGE.replace(/:[^:]*$/, "");
    const next = `${repository}:next`;
    const later = await new ClusterChannel("later").apply({ edge: { replicas: 1 } });
    await later.until("Ready");
    await channel.settle(2);
    const [sources, laterPods] = [uids(await channel.pods("source")), uids(await later.pods())];
    onTestFinished(() => release());

    // Only the node that runs the operator has the image at first, and the sources are on the others.
    await tagImage(next, [channel.home]);
    await channel.expectUnnoticed(context, async () => {
      await release({ image: { repository, tag: "next" }, ...on(channel.home).spec });
      const isBlocked = ({ image, Reconciling }) =>
        image.state === "Failing" && Reconciling?.message.includes("cannot pull the image");
      expect((await channel.until("the failure", isBlocked)).Ready.status).toBe("True");
      await later.until("the rollout to stop", ({ image }) => image.waitsFor?.includes("held back"));
      await kubectl("delete", "pods", "-n", SYSTEM, "--all");
      await later.patch({ qos: { latency: "9s" } });
      await later.until("a new leader to hold it too", ({ image }) => image.waitsFor?.includes("held back"));
    });
    expect(uids(await channel.pods("source"))).toEqual(expect.arrayContaining(sources));
    expect(uids(await later.pods())).toEqual(laterPods);

    await channel.expectUnnoticed(context, async () => {
      await tagImage(next, await workers());
      // The kubelet would try the image again only after its backoff.
      await kubectl("delete", "pods", "--selector", channel.selector, "--field-selector", "status.phase=Pending");
      await channel.until("the new image", ({ image }) => image.name === next && image.state === "Running");
      expect((await channel.settle(2)).source.standby.sharesNode).toBe(false);
    });
    await later.until(
      "its turn",
      async ({ image }) => image.state === "Running" && String(await imagesOf(later)) === next,
    );
    expect(await imagesOf(channel)).toEqual([next]);
  },
);
