import { expect, onTestFinished, test } from "vitest";
import { MAX_REVOKED } from "../../common/model/channel-limits.ts";
import { readRoot } from "../runtimes/kubernetes/channel/root-secret.ts";
import { PoolController } from "./pool-controller.ts";
import { member, poolWith } from "./testing/pool.ts";

const NOTHING_STORED = { read: async () => undefined };

/** A namespace that keeps only the root's Secret. `operate` starts a controller for the pool with a uid, and returns its pass. */
function namespace() {
  let secret;
  return function operate(uid) {
    const owner = { kind: "EdgePool", name: "shops", namespace: "live", uid };
    const events = [];
    let changes, root;
    const runtime = {
      platform: { image: "halocast:test" },
      root: async () =>
        (root ??= (await readRoot({ get: async () => secret }, owner)) ?? { secret: "01".repeat(32), generation: 0 }),
      roster: () => ({ roster: NOTHING_STORED, forgotten: { read: async () => ({}) }, refreshMs: Infinity }),
      observe: () => ({ pods: [] }),
      apply: async (given) => ([secret] = (changes = given).objects),
      publish: async () => undefined,
      record: (event) => events.push(event),
      warn: () => undefined,
    };
    const controller = new PoolController(runtime, undefined, () => undefined);
    onTestFinished(() => controller.close());
    return async (revoked, members = []) => {
      const pool = poolWith({ security: { revoked } });
      await controller.pass({ ...pool, metadata: { ...pool.metadata, uid } }, members, []);
      const { status, lookup } = controller;
      return { settings: changes.settings, status, ofChannels: lookup.pool.spec.security.revoked, events };
    };
  };
}

test("a pool that is made again refuses what the deleted one did, also after the operator restarts", async () => {
  const operate = namespace();
  await operate("first")(["t1", "leeds@t2"]);
  await operate("second")(undefined);
  const { settings, status, ofChannels } = await operate("second")(["t3"]);
  expect([settings.revoked, ofChannels]).toEqual(Array(2).fill(["t1", "leeds@t2", "t3"]));
  expect(status.inheritedRevocations).toEqual(["t1", "leeds@t2"]);
  expect((await operate("third")(undefined)).status.inheritedRevocations).toEqual(["t1", "leeds@t2", "t3"]);
});

test("removing an id from the spec ends its revocation, even if that was once inherited or the operator was down", async () => {
  const operate = namespace();
  await operate("first")(["t1", "t2", "t3"]);
  expect((await operate("first")(["t1", "t2"])).settings.revoked).toEqual(["t1", "t2"]);
  const pass = operate("second");
  await pass(undefined);
  await pass(["t1"]);
  expect((await pass([])).settings.revoked).toEqual(["t2"]);
  expect((await operate("second")([])).settings.revoked).toEqual(["t2"]);
});

test("a full list drops the oldest inherited id, and warns of it", async () => {
  const operate = namespace();
  await operate("first")(Array.from({ length: MAX_REVOKED }, (_, index) => `t${index}`));
  const { settings, events } = await operate("second")(["new"]);
  expect([settings.revoked.length, settings.revoked[0], settings.revoked.at(-1)]).toEqual([MAX_REVOKED, "t1", "new"]);
  expect(events).toContainEqual({
    type: "Warning",
    reason: "RevocationsDropped",
    message: expect.stringContaining("had revoked: t0."),
  });
});

test("the registrar is told of the edges that any channel has blacklisted, for as long as one has", async () => {
  const pass = namespace()("first");
  const members = (...lists) => lists.map((blacklisted, index) => ({ ...member(`c${index}`), blacklisted }));
  const { settings } = await pass(undefined, members(["leeds@t1"], ["leeds@t1", "york@t1"]));
  expect(settings.blacklisted.ids).toEqual(["leeds@t1", "york@t1"]);
  expect((await pass(undefined, members([], []))).settings.blacklisted).toBeUndefined();
});
