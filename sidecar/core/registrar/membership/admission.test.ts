import { expect, test } from "vitest";
import { join, newRegistrar } from "../../testing/members.ts";
import { settingsWith } from "../../testing/settings.ts";

const SETTINGS = settingsWith({ outsideAddresses: { source: "tv.example.com:7400" } });

function started(settings = SETTINGS, maxPeers?: number) {
  const registrar = newRegistrar(settings, maxPeers);
  let session = 0;
  /** Returns why it was refused, or "in". */
  const attempt = (id, role, options) => {
    join(registrar, ++session, id, role, options);
    const drop = registrar
      .advance(options?.atMs ?? 0)
      .find((action) => action.type === "drop" && action.session === session);
    return drop?.reason ?? "in";
  };
  attempt("source", "source");
  return { registrar, attempt, leave: () => registrar.sessionClosed(session) };
}

test("an invitation admits no more edges than it is for, and an edge that leaves frees its use", () => {
  const { attempt, leave } = started();
  const invited = { invitation: "t1", maxUses: 2 };
  expect([attempt("a@t1", "edge", invited), attempt("b@t1", "edge", invited)]).toEqual(["in", "in"]);
  leave();
  expect(attempt("c@t1", "edge", invited)).toBe("in");
  expect(attempt("d@t1", "edge", invited)).toContain("the invitation is for 2 at a time");
  expect(attempt("d@t2", "edge", { invitation: "t2", maxUses: 1 })).toBe("in");
});

test("an outside edge is refused by a channel that takes none", () => {
  expect(started(settingsWith()).attempt("a@t1", "edge", { invitation: "t1", maxUses: 1 })).toContain(
    "Set spec.outside",
  );
});

test("an edge cannot take a name that is in use, and the operator cannot join", () => {
  const { attempt } = started();
  expect([attempt("store", "store"), attempt("edge", "edge"), attempt("edge", "edge")]).toEqual(["in", "in", "in"]);
  for (const id of ["store", "edge"])
    expect(attempt(id, "edge", { key: "another" })).toContain("another peer has the name");
  expect(attempt("operator", "operator")).toBe("the role is unknown");
});

test("an invitation joins ten times at once and then every two seconds, which no other name can use up", () => {
  const { attempt, leave } = started();
  const visit = (id, options) => [attempt(id, "edge", options), leave()][0];
  const visits = (count, id, options) => Array.from({ length: count }, (_, index) => visit(id(index), options));
  const elevenTries = [...Array(10).fill("in"), "it joins too often"];
  const invited = { invitation: "t1", maxUses: 1 };
  for (const name of ["t1", "store"]) expect(visits(11, () => name)).toEqual(elevenTries);
  expect(attempt("store", "store")).toBe("in");
  expect(visits(11, (index) => `box-${index}@t1`, invited)).toEqual(elevenTries);
  expect(visits(2, () => "box@t1", { ...invited, atMs: 2000 })).toEqual(elevenTries.slice(-2));
});

test("the old authority holds for the whole overlap, even if the same edit shortens certificates", () => {
  const { registrar } = started();
  registrar.configure({ ...SETTINGS, certificateLifetimeMs: 10_000 }, 0);
  registrar.rotate(2, 0);
  const told = [];
  for (let nowMs = 0; nowMs <= 125_000; nowMs += 250)
    for (const { message } of registrar.advance(nowMs))
      if (message?.body.$case === "denyList")
        told.push([nowMs, message.body.value.generation, message.body.value.leastGeneration]);
  expect(told).toEqual([
    [0, 2, 1],
    [120_000, 2, 2],
  ]);
});

test("a full channel refuses edges and reports how many, but takes cloud pods and an edge that comes back", () => {
  const { registrar, attempt } = started(SETTINGS, 3);
  const overflowAt = (nowMs: number) => registrar.report({}, nowMs).overflow;
  expect([attempt("a", "edge"), attempt("b", "edge"), overflowAt(0)]).toEqual(["in", "in", undefined]);
  for (const id of ["c", "c", "d"])
    expect(attempt(id, "edge")).toContain("the channel is full: one source holds 3 peers");
  expect(overflowAt(0)).toEqual({ refusedEdges: 2, maxPeers: 3 });
  registrar.sessionClosed(2);
  expect([attempt("c", "edge"), attempt("b", "edge"), attempt("store", "store")]).toEqual(["in", "in", "in"]);
  expect([overflowAt(59_000), overflowAt(60_000)]).toEqual([{ refusedEdges: 1, maxPeers: 3 }, undefined]);
});

test("behind a gateway, an outside edge that could not dial a route is told to update", () => {
  const { attempt } = started(settingsWith({ outsideAddresses: { source: "tv:443", gateway: "tv:443" } }));
  const invited = (protocolVersion) => ({ invitation: "t1", maxUses: 2, said: { protocolVersion } });
  expect(attempt("a@t1", "edge", invited(4))).toContain("Update it");
  expect([attempt("b@t1", "edge", invited(5)), attempt("in-cluster", "edge")]).toEqual(["in", "in"]);
});
