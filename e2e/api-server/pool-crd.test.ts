import { expect, test } from "vitest";
import { channelObject } from "../kubernetes/support/cluster-channel.ts";
import { tryKubectl } from "../kubernetes/support/kubectl.ts";

const dryRun = (spec) =>
  tryKubectl(
    ["create", "--dry-run=server", "-o", "json", "-f", "-"],
    JSON.stringify({ ...channelObject("shops", spec), kind: "EdgePool" }),
  );

test("an empty spec gets its defaults", async () => {
  const { spec } = JSON.parse((await dryRun({})).stdout);
  expect(spec).toMatchObject({
    upload: "3M",
    lendUpload: false,
    security: { authority: 1, certificateLifetime: "24h" },
  });
});

test.each([
  [{ upload: "fast" }, /spec.upload: .* must be a rate in bit\/s/],
  [{ storage: { path: "disk" } }, /spec.storage.path: .* must be an absolute path/],
  [{ storage: { path: "/srv/../etc" } }, /spec.storage.path: .* must be an absolute path/],
  [{ storage: { size: "1M" } }, /spec.storage.size: .* must be a size/],
  [{ tls: { secretName: "a" }, service: { port: 8443 } }, /spec.service: .* the same port/],
  [{ service: { nodePort: 30080 } }, /spec.service.nodePort: .* needs the type/],
])("the API server refuses %j", async (spec, message) => {
  expect((await dryRun(spec)).stderr).toMatch(message);
});
