import { createPublicKey } from "node:crypto";
import { expect, test } from "vitest";
import { Authority } from "../../common/identity/authority.ts";
import { readInvitation } from "../../common/identity/invitation.ts";
import { channelWith } from "./testing/operator.ts";
import { keysOf } from "./channel-keys.ts";

const SECRET = "01".repeat(32);
const keysFor = (spec = {}, stored = {}) =>
  keysOf({ secret: SECRET, generation: 0, ...stored }, channelWith({ playout: { signedUrls: true }, ...spec }));
const flat = ({ invitations, playback, ...rest }) => ({ ...rest, ...invitations, ...playback });
const changed = (before, after) => Object.keys(flat(before)).filter((key) => flat(before)[key] !== flat(after)[key]);

test("a root always gives the same keys, and another root shares none of them", async () => {
  const keys = await keysFor();
  expect(await keysFor()).toEqual(keys);
  const others = await keysFor({}, { secret: "02".repeat(32) });
  expect(changed(keys, others)).toEqual(Object.keys(flat(keys)).filter((key) => key !== "generation"));
});

test("each role's invitation is for that role and this channel, under the authority's root", async () => {
  const { invitations, authority } = await keysFor();
  const { root } = new Authority(authority);
  expect(Object.keys(invitations)).toEqual(["edge", "angel", "helper", "store", "portal"]);
  for (const [role, token] of Object.entries(invitations))
    expect(await readInvitation(token)).toMatchObject({
      role,
      channel: "tv",
      maxUses: 0,
      root,
      expiresAtMs: undefined,
    });
});

test("raising the authority changes nothing else, and lowering it does nothing", async () => {
  const raised = await keysFor({ security: { authority: 3 } });
  expect(changed(await keysFor(), raised)).toEqual(["generation", "authority"]);
  expect(new Authority(raised.authority).generation).toBe(3);
  expect(await keysFor({ security: { authority: 2 } }, { generation: 3 })).toEqual(raised);
});

test.each([
  ["edges-1", ["edge"]],
  ["cloud-1", ["angel", "helper", "store"]],
  ["portal-1", ["portal"]],
  ["playback-1", ["privateKey", "publicKey"]],
  ["t0123456789ab", []],
])("revoking %s replaces %j", async (id, replaced) => {
  expect(changed(await keysFor(), await keysFor({ security: { revoked: [id] } }))).toEqual(replaced);
});

test("an invitation that is replaced has the first number that is not revoked", async () => {
  const { invitations } = await keysFor({ security: { revoked: ["edges-2", "edges-1"] } });
  expect((await readInvitation(invitations.edge)).id).toBe("edges-3");
});

test("there is a playback key only for signed URLs, and edges get its public half", async () => {
  expect((await keysFor({ playout: {} })).playback).toBeUndefined();
  const { privateKey, publicKey } = (await keysFor()).playback;
  expect(createPublicKey(privateKey).export({ type: "spki", format: "der" }).toString("base64")).toBe(publicKey);
});
