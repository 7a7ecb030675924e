import { json } from "node:stream/consumers";
import { expect, test } from "vitest";
import { apiServedBy } from "../../../kube/testing/api-server.ts";
import { rosterConfigMaps } from "./config-map-stores.ts";

test("commands that record at once lose nothing, and write to no ConfigMap of a stranger or a deleted namesake", async () => {
  let stored;
  const api = await apiServedBy(async (request, response) => {
    const body = request.method === "GET" ? undefined : await json(request);
    if (request.method === "POST" && stored) return response.writeHead(409).end("{}");
    if (request.method === "POST") stored = body;
    if (request.method === "PATCH") stored.data = { ...stored.data, ...body.data };
    response.writeHead(stored ? 200 : 404).end(JSON.stringify(stored));
  });
  const storeOf = (uid) =>
    rosterConfigMaps(api, { kind: "EdgePool", name: "shops", namespace: "live", uid }).invitations;
  await Promise.all(["t1", "t2", "t3"].map((id) => storeOf("uid-1").change({ [id]: "{}" })));
  expect(await storeOf("uid-1").read()).toEqual({ t1: "{}", t2: "{}", t3: "{}" });
  expect(stored.metadata).toMatchObject({
    name: "shops-invitations",
    ownerReferences: [{ kind: "EdgePool", uid: "uid-1" }],
  });
  await expect(storeOf("uid-2").change({ t4: "{}" })).rejects.toThrow("is about to be deleted");
  stored.metadata.labels = {};
  await expect(storeOf("uid-1").change({ t4: "{}" })).rejects.toThrow("exists and is not");
  expect(Object.keys(stored.data)).toHaveLength(3);
});
