import { expect, test } from "vitest";
import { apiServedBy } from "../kube/testing/api-server.ts";
import { admit, LookupError } from "./admission.ts";

const POD = { metadata: { annotations: { "halocast.io/inject": "tv" } }, spec: { containers: [{ name: "app" }] } };
const answering = (code, body) => (_request, response) => response.writeHead(code).end(JSON.stringify(body));
const stored = (fields) => ({
  metadata: { name: "tv" },
  spec: {
    source: { url: "sample:" },
    edge: { podTemplate: { spec: { containers: [{ name: "edge", image: "pinned" }] } } },
    ...fields,
  },
});

async function review(listener) {
  const api = await apiServedBy(listener);
  // The real wait for an answer would be the slowest part of this file.
  const hurried = { with: () => api.with({ timeoutMs: listener === silent ? 20 : undefined }) };
  const { response } = await admit({ uid: "1", namespace: "live", object: POD }, hurried, { image: "usual" });
  const [sidecar] = JSON.parse(atob(response.patch)).find(({ path }) => path === "/spec/initContainers").value;
  return [sidecar.image, ...response.warnings];
}

function silent() {}

test("a sidecar lacks its channel's image only if the channel is absent or invalid, and a warning says which", async () => {
  expect(await review(answering(200, stored()))).toEqual(["pinned"]);
  expect(await review(answering(404, {}))).toEqual(["usual", expect.stringContaining("tv was not found in live")]);
  expect(await review(answering(200, stored({ qos: { latency: "3" } })))).toEqual([
    "usual",
    expect.stringContaining("has an invalid spec.qos.latency"),
  ]);
});

test.each([
  ["a 403", answering(403, { message: "forbidden" }), "forbidden. Check the operator's RBAC"],
  ["a 500", answering(500, { message: "etcd is down" }), "etcd is down. Create the pod again."],
  ["no answer", silent, "the API server did not answer in time"],
])("after %s, the review fails with the cause and injects nothing", async (_name, listener, cause) => {
  const error = await review(listener).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(LookupError);
  expect(error.message).toContain(`cannot read StreamChannel tv in live: ${cause}`);
});
