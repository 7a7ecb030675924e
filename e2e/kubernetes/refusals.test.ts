import { expect, onTestFinished, test } from "vitest";
import { ClusterChannel, temporaryNamespace } from "./support/cluster-channel.ts";
import { get, kubectl } from "./support/kubectl.ts";

test("quota that holds back a Deployment's or a DaemonSet's pods is named, and the namespace is then deleted at once", async () => {
  const rationed = await temporaryNamespace("tight");
  await kubectl("create", "quota", "tight", "-n", rationed, "--hard=pods=0");
  const channel = await new ClusterChannel("tight", { namespace: rationed }).apply({ suspend: true });
  await channel.until("suspension", ({ Ready }) => Ready.reason === "Suspended");
  await channel.patch({ suspend: false });
  const names =
    (role) =>
    ({ Ready }) =>
      new RegExp(`${role} pods? ready. A pod was refused: exceeded quota: tight`).test(Ready.message);
  await channel.until("the source's refusal", names("source"));
  await channel.patch({ edge: { nodeSelector: { "example.com/site": "nowhere" } } });
  await kubectl("patch", "quota", "tight", "-n", rationed, "--patch", '{"spec":{"hard":{"pods":"2"}}}');
  await channel.until("the cloud pods", ({ Ready }) => Ready.reason === "NoEdges");
  await channel.patch({ edge: { nodeSelector: null } });
  await channel.until("the edges' refusal", names("edge"));
  await kubectl("delete", "namespace", rationed, "--timeout=90s");
});

test("channels that are broken in several ways do not hold up another, and take over nothing", async () => {
  await kubectl("create", "secret", "generic", "clash-source", "--from-literal=theirs=1");
  onTestFinished(() => kubectl("delete", "secret", "clash-source"));
  const clash = await new ClusterChannel("clash").apply();
  // CEL cannot tell that this host is not an IPv6 address.
  const invalid = await new ClusterChannel("invalid").apply({ source: { url: "http://[1::2::3]/live.ts" } });
  const unpulled = await new ClusterChannel("unpulled").apply({
    edge: { replicas: 0 },
    source: {
      podTemplate: {
        spec: { containers: [{ name: "source", image: "localhost/absent:1", imagePullPolicy: "Never" }] },
      },
    },
  });
  await (await new ClusterChannel("sound").apply({ edge: { replicas: 1 } })).until("Ready");

  const readyOf = async (channel, reason) =>
    (await channel.until(reason, ({ Ready }) => Ready.reason === reason)).Ready.message;
  expect(await readyOf(clash, "ApplyFailed")).toContain("Secret clash-source exists and is not this channel's");
  expect(await readyOf(invalid, "InvalidSpec")).toMatch(/^spec.source.url: is not a valid URL/);
  expect(await readyOf(unpulled, "PodsFailing")).toContain("ErrImageNeverPull");
  const { data, metadata } = await get("secret", "clash-source");
  expect([data, metadata.ownerReferences, await clash.pods()]).toEqual([{ theirs: "MQ==" }, undefined, []]);
});
