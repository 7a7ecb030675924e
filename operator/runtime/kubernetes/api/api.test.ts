import { json } from "node:stream/consumers";
import { expect, test } from "vitest";
import { apiServedBy } from "../testing/api-server.ts";

test("a deletion carries its precondition and its grace period", async () => {
  const bodies = [];
  const api = await apiServedBy(async (request, response) => {
    bodies.push(await json(request).catch(String));
    response.end("{}");
  });
  await api.delete({ kind: "Pod", namespace: "live", name: "tv-angel-0" }, "uid-1", 0);
  expect(bodies).toMatchObject([{ preconditions: { uid: "uid-1" }, gracePeriodSeconds: 0 }]);
});
