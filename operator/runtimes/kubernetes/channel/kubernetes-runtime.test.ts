import { expect, test } from "vitest";
import { apiServedBy } from "../../../kube/testing/api-server.ts";
import { KubernetesRuntime } from "./kubernetes-runtime.ts";

const SECRET = "01".repeat(32);
const owner = { name: "tv", namespace: "live", uid: "uid-1" };
const rootOf = (uid, secret = SECRET) => ({
  metadata: { labels: { "halocast.io/channel": "tv" }, ownerReferences: uid && [{ controller: true, uid }] },
  data: { secret: btoa(`${secret}\n`), authority: btoa("3") },
});

test.each([
  ["keeps the root that it finds", rootOf("uid-1"), "uid-1", [true, 3, []]],
  ["takes a root that was restored from a backup", rootOf(undefined), undefined, [true, 3, []]],
  ["makes the first root without a word", undefined, undefined, [false, 0, []]],
  ["does not take the root of a deleted channel of the same name", rootOf("uid-0"), "uid-0", [false, 0, []]],
  ["warns that a lost root is replaced", undefined, "uid-1", [false, 0, ["RootReplaced"]]],
  ["warns that a damaged root is replaced", rootOf("uid-1", "oops"), "uid-1", [false, 0, ["RootReplaced"]]],
])("a new leader %s", async (_name, stored, ownerUid, expected) => {
  const api = await apiServedBy((_request, response) =>
    response.writeHead(stored ? 200 : 404).end(JSON.stringify(stored)),
  );
  const told = [];
  const owned = { api, owner, objects: () => (ownerUid ? [{ name: "tv-source", ownerUid }] : []) };
  const runtime = new KubernetesRuntime({ owned, recorder: { record: ({ reason }) => told.push(reason) } });
  const root = await runtime.root();
  expect(await runtime.root()).toBe(root);
  expect([root.secret === SECRET, root.generation, told]).toEqual(expected);
});
