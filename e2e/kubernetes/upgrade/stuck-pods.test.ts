import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { until } from "../../support/until.ts";
import { ClusterChannel, temporaryNamespace, WEAK_EDGES } from "../support/cluster-channel.ts";
import { kubectl, uids } from "../support/kubectl.ts";

const NOWHERE = { spec: { nodeSelector: { "example.com/site": "nowhere" } } };

test("angels that cannot be scheduled, started or admitted are no capacity, are named, and cause no churn", async () => {
  const rationed = await temporaryNamespace("rationed");
  await kubectl("create", "quota", "rationed", "-n", rationed, "--hard=pods=4");
  const small = { ...WEAK_EDGES, edge: { replicas: 2, upload: "0" }, store: { upload: "800k" }, helpers: { max: 0 } };
  const angels = (podTemplate) => ({ angels: { upload: "3M", podTemplate } });
  const crashing = { spec: { containers: [{ name: "angel", args: ["angel", "--grpc-port=none"] }] } };
  const cases = [
    [
      new ClusterChannel("homeless"),
      { ...small, ...angels(NOWHERE), helpers: { max: 1, upload: "3M" } },
      /unschedulable: 0\/\d nodes/,
    ],
    [new ClusterChannel("crashing"), { ...small, ...angels(crashing) }, /keeps exiting with code 1/],
    [new ClusterChannel("rationed", { namespace: rationed }), small, /was refused: exceeded quota: rationed/],
  ];
  await Promise.all(
    cases.map(async ([channel, spec, cause]) => {
      await channel.apply(spec);
      await channel.until(
        "the cause",
        ({ ScalingLimited, edges, helpers }) =>
          cause.test(ScalingLimited.message) && edges === 2 && helpers === spec.helpers.max,
      );
      const pods = uids(await channel.pods());
      const writes = channel.watchWrites();
      onTestFinished(writes.stop);
      await sleep(30_000);
      const count = writes.times.length;
      await kubectl("annotate", "sch", channel.name, ...channel.scope, "example.com/watched=yes");
      await until("that write to be seen", () => writes.times.length > count);
      const status = await channel.until("its status", () => true);
      expect([status.angels, status.ScalingLimited]).toMatchObject([0, { status: "True", reason: "PodNotStarting" }]);
      expect(uids(await channel.pods())).toEqual(pods);
      expect(count).toBeLessThanOrEqual(6);
      const events = await channel.events();
      expect(events.filter((text) => /^(PodNotStarting|PodReplaced|ScaledDown)/.test(text))).toEqual([
        expect.stringMatching(cause),
      ]);
      expect(events.length).toBeLessThan(10);
    }),
  );

  await kubectl("delete", "quota", "rationed", "-n", rationed);
  await cases[2][0].until(
    "the angel",
    ({ angels, ScalingLimited }) => angels === 1 && ScalingLimited.status === "False",
  );
});

test("an angel that has failed is replaced", async () => {
  const channel = await new ClusterChannel("failed").apply({
    edge: { replicas: 0 },
    angels: { min: 1, podTemplate: NOWHERE },
  });
  await until("the pod", async () => (await channel.pods("angel")).length === 1);
  await channel.patch({ angels: { podTemplate: null } });
  await channel.until("an angel", ({ angels }) => angels === 1);
  const [{ metadata }] = await channel.pods("angel");
  await kubectl("patch", "pod", metadata.name, "--patch", '{"spec":{"activeDeadlineSeconds":1}}');
  const isReplaced = async ({ angels }) => angels === 1 && !uids(await channel.pods("angel")).includes(metadata.uid);
  await channel.until("its successor", isReplaced);
  expect(await channel.untilEvent("PodReplaced")).toContainEqual(
    expect.stringMatching(/^PodReplaced: .* has ended: DeadlineExceeded/),
  );
});
