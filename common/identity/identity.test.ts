import { generateKeyPairSync } from "node:crypto";
import { expect, onTestFinished, test, vi } from "vitest";
import { settingsWith } from "../../sidecar/core/testing/settings.ts";
import { Authority } from "./authority.ts";
import { Identity } from "./identity.ts";
import { readInvitation, unwrapped } from "./invitation.ts";
import { Issuer } from "../../sidecar/certificates/issuer.ts";
import { publicDerOf } from "./keys.ts";
import { Renewal } from "../../sidecar/certificates/renewal.ts";
import { Credentials } from "./testing/credentials.ts";

const credentials = await Credentials.create();
const authority = await credentials.authority(3);
const newIssuer = () => new Issuer(authority, () => settingsWith({ uploadBps: { edge: 3e6 } }));

/** What the certificate says, as any peer would read it. */
async function enrolled(invitation, fields = {}, issuer = newIssuer()) {
  const identity = new Identity(credentials.rootPem);
  const application = { name: "box", publicKey: identity.publicDer, zone: "", ...fields };
  const { certificate, credential } = await issuer.enrol({
    ...application,
    invitation: await credentials.invite(invitation),
  });
  identity.adopt(certificate.chain);
  expect({ ...identity.credential, expiresAtMs: 0 }).toEqual({ ...credential, expiresAtMs: 0 });
  return identity.credential;
}

test("a certificate takes its role, zone and end from the invitation, whatever the applicant says", async () => {
  const expiresAtMs = 1000 * Math.round(Date.now() / 1000 + 60);
  expect(
    await enrolled({ id: "t1", maxUses: 2, zone: "shop", expiresAtMs }, { name: "angel-0", zone: "hq" }),
  ).toMatchObject({
    id: "angel-0@t1",
    role: "edge",
    zone: "shop",
    maxUses: 2,
    generation: 3,
    expiresAtMs,
    invitedUntilMs: expiresAtMs,
  });
});

test("an outside edge can lower its published upload, and cannot raise it", async () => {
  const uploadOf = async (invited, uploadBps) =>
    (await enrolled({ maxUses: 1, uploadBps: invited }, { uploadBps })).uploadBps;
  expect(await uploadOf(5e6, undefined)).toBe(5e6);
  expect(await uploadOf(5e6, 0)).toBe(0);
  expect(await uploadOf(5e6, 1e9)).toBe(5e6);
  expect(await uploadOf(undefined, 1e9)).toBe(3e6);
});

test.each([
  [{ name: "box@t2" }, "a name has 1 to 253"],
  [{ name: "box?seats=9" }, "a name has 1 to 253"],
  [{ name: "" }, "a name has 1 to 253"],
  [{ zone: "a&upload=1" }, "a zone has up to 63"],
  [{ uploadBps: NaN }, "the upload is out of range"],
  [{ publicKey: publicDerOf(generateKeyPairSync("x25519").privateKey) }, "the key is not Ed25519"],
  [{ publicKey: Buffer.concat([new Identity(credentials.rootPem).publicDer, Buffer.of(0)]) }, "the key is not Ed25519"],
])("a bad application is told what is wrong: %#", async (fields, reason) => {
  await expect(enrolled({}, fields)).rejects.toThrow(reason);
});

test("an invitation gets twenty certificates at once under any names, and others lose nothing by that", async () => {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => vi.useRealTimers());
  const issuer = newIssuer();
  for (let count = 0; count < 20; count++) await enrolled({ id: "t1", maxUses: 1 }, { name: `box-${count}` }, issuer);
  await expect(enrolled({ id: "t1", maxUses: 1 }, {}, issuer)).rejects.toThrow("too often");
  await enrolled({ id: "t2", maxUses: 1 }, {}, issuer);
  for (let count = 0; count < 20; count++) await enrolled({}, { name: "store" }, issuer);
  await expect(enrolled({}, { name: "store" }, issuer)).rejects.toThrow("too often");
  await enrolled({ id: "cloud-1", role: "store" }, { name: "store" }, issuer);
  vi.advanceTimersByTime(500);
  await enrolled({ id: "t1", maxUses: 1 }, {}, issuer);
});

test("an invitation is the same after mail, a shell or an editor has had it", async () => {
  const token = await credentials.invite({ maxUses: 1, registrar: "tv.example.com:7400" });
  const pasted = `\uFEFF "${token.replace(/.{72}/g, "$&\r\n")}"\n`;
  expect(await readInvitation(unwrapped(pasted))).toMatchObject({
    registrar: "tv.example.com:7400",
    root: authority.root,
  });
  expect(await readInvitation(token.slice(0, -2))).toBeUndefined();
});

test("an authority is taken with any line ends, and refused with another's key or root", async () => {
  const [own, foreign] = [await credentials.root.authority(3), await (await Credentials.create()).root.authority(3)];
  expect(new Authority(own.replaceAll("\n", "\r\n"))).toMatchObject({ generation: 3, root: authority.root });
  const parts = (pem) => pem.split(/(?=-----BEGIN)/);
  for (const index of [0, 1, 2])
    expect(() => new Authority(parts(own).with(index, parts(foreign)[index]).join(""))).toThrow(
      "Copy it from the Secret",
    );
});

test("renewal outlasts failures and a certificate for another key, and keeps the last good one meanwhile", async () => {
  const identity = new Identity(credentials.rootPem);
  const issue = (publicDer = identity.publicDer) => newIssuer().issueOwn("source", publicDer);
  const obtain = vi.fn(issue);
  const failed = vi.fn(() => identity.tlsOptions.cert);
  const renewal = new Renewal(identity, obtain, failed);
  onTestFinished(() => renewal.stop());
  await identity.certified(AbortSignal.timeout(20_000));
  const { cert } = identity.tlsOptions;

  obtain
    .mockRejectedValueOnce(new Error("away"))
    .mockImplementationOnce(() => issue(new Identity(identity.root).publicDer));
  renewal.hurry();
  await vi.waitFor(() => expect(identity.tlsOptions.cert).not.toBe(cert), { timeout: 20_000 });
  expect(failed.mock.results.map(({ value }) => value)).toEqual([cert, cert]);
});

test("a renewal that is hurried again and again asks only within its budget", async () => {
  const identity = new Identity(credentials.rootPem);
  const obtain = vi.fn(() => newIssuer().issueOwn("source", identity.publicDer));
  const renewal = new Renewal(identity, obtain, vi.fn());
  onTestFinished(() => renewal.stop());
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => vi.useRealTimers());
  for (let turn = 0; turn < 50; turn++) {
    await new Promise(setImmediate);
    renewal.hurry();
  }
  expect(obtain).toHaveBeenCalledTimes(1 + 4);
});
