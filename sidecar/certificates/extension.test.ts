import { createPrivateKey } from "node:crypto";
import { mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { signExtension } from "../../common/identity/extension.ts";
import { Identity } from "../../common/identity/identity.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { invitationEndOf } from "../../common/model/credential.ts";
import { scratchFolder } from "../../e2e/support/scratch.ts";
import { settingsWith } from "../core/testing/settings.ts";
import { ExtensionFile } from "./extension-file.ts";
import { Issuer } from "./issuer.ts";

const DAY_MS = 86_400_000;
const START_MS = Date.parse("2027-03-01T00:00:00Z");

afterEach(() => vi.useRealTimers());

/** An issuer, and an invitation of 30 days. `ask` enrols an edge on a day, and gives the certificate's contents too. */
async function channel(terms = { renewsForMs: 30 * DAY_MS }) {
  vi.useFakeTimers({ toFake: ["Date"], now: START_MS });
  const credentials = await Credentials.create();
  const settings = settingsWith({});
  const issuer = new Issuer(await credentials.authority(1), () => settings);
  const invitation = await credentials.invite({ id: "t1", maxUses: 5, expiresAtMs: START_MS + 30 * DAY_MS, ...terms });
  const ask = async (day, { token = "", name = "leeds", isMember = true, isKept = true, ...rest } = {}) => {
    vi.setSystemTime(START_MS + day * DAY_MS);
    const identity = new Identity(credentials.rootPem);
    const application = {
      invitation,
      name,
      publicKey: identity.publicDer,
      zone: "",
      extension: { token, isKept },
      ...rest,
    };
    const { certificate } = await issuer.enrol(application, () => isMember);
    identity.adopt(certificate.chain);
    return { ...certificate, credential: identity.credential };
  };
  return { credentials, settings, issuer, ask };
}

test("an edge renews its invitation for a year, through new authorities, with at most one extension a day", async () => {
  const { ask, issuer, credentials } = await channel();
  expect((await ask(0.9)).extension).toBeUndefined();
  let token;
  for (let day = 29, generation = 2; day < 400; day += 29) {
    ({ extension: token } = await ask(day, { token }));
    issuer.authority = await credentials.authority(generation++);
    expect((await ask(day + 0.9, { token })).extension).toBeUndefined();
  }
  await expect(ask(377 + 30, { token })).rejects.toThrow("leeds@t1 was away for too long to renew it");
});

test("after its expiry the invitation admits no new machine, nor one with another's or a foreign extension", async () => {
  const { ask, credentials } = await channel();
  const { extension: token } = await ask(20);
  const extension = { edge: "york@t1", expiresAtMs: START_MS + 99 * DAY_MS };
  const foreign = await (await (await Credentials.create()).authority()).extend(extension);
  const { key, cert } = (await credentials.identity("leeds@t1", "edge")).tlsOptions;
  const ofPeer = await signExtension(extension, { key: createPrivateKey(key), pem: cert });
  for (const held of ["", token, foreign, ofPeer, "rubbish", "x".repeat(100_000)])
    await expect(ask(31, { name: "york", token: held })).rejects.toThrow("york@t1 has no extension of it");
  expect((await ask(31, { token })).credential.id).toBe("leeds@t1");
});

test("only a member gets an extension, so a blacklisted edge's runs out, and revocation ends one at once", async () => {
  const { ask, settings } = await channel();
  const { extension: token } = await ask(20);
  const outcast = await ask(49.999, { token, isMember: false });
  expect([outcast.extension, outcast.awaitsExtension]).toEqual([undefined, true]);
  expect(outcast.credential.expiresAtMs).toBe(START_MS + 50 * DAY_MS);
  for (const revoked of ["t1", "leeds@t1"]) {
    settings.revoked = [revoked];
    await expect(ask(31, { token })).rejects.toThrow(`${revoked} is revoked`);
  }
});

test("an invitation that is not renewable takes no extension", async () => {
  const { ask, issuer } = await channel({});
  const token = await issuer.authority.extend({ edge: "leeds@t1", expiresAtMs: START_MS + 99 * DAY_MS });
  expect((await ask(29)).extension).toBeUndefined();
  await expect(ask(31, { token })).rejects.toThrow("the invitation expired at 2027-03-31");
});

test("the expiry warnings leave out an edge that keeps its extensions, but not one that cannot, or does not renew", async () => {
  const { ask } = await channel();
  const endOf = async (options) => invitationEndOf((await ask(20, options)).credential);
  const ends = [await endOf({}), await endOf({ isKept: false }), await endOf({ extension: undefined })];
  expect(ends).toEqual([0, START_MS + 30 * DAY_MS, START_MS + 30 * DAY_MS]);
});

test("an extension is kept where only its owner can read it, and the edge warns when it cannot be", async () => {
  const [folder, warnings] = [join(scratchFolder(), "state"), []];
  const open = (where) => new ExtensionFile(where, "leeds@t1", START_MS, { warn: (text) => warnings.push(text) });
  const first = open(folder);
  await first.keep("one");
  await first.keep(undefined);
  expect([open(folder).held, readdirSync(folder), warnings]).toEqual([
    { token: "one", isKept: true },
    ["leeds@t1.extension"],
    [],
  ]);
  expect(statSync(join(folder, "leeds@t1.extension")).mode & 0o777).toBe(0o600);

  rmSync(folder, { recursive: true });
  writeFileSync(folder, "");
  await first.keep("two");
  expect([first.held, open(folder).held.isKept, open(undefined).held.isKept]).toEqual([
    { token: "two", isKept: false },
    false,
    false,
  ]);
  expect(warnings).toEqual(
    ["cannot be written", "cannot be used", "no state folder. If this edge restarts after 2027-03-01"].map((text) =>
      expect.stringContaining(text),
    ),
  );
  rmSync(folder);
  mkdirSync(folder);
  await first.keep(undefined);
  expect(open(folder).held.token).toBe("two");
});
