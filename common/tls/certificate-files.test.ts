import { createPrivateKey, X509Certificate } from "node:crypto";
import { mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pino } from "pino";
import { expect, onTestFinished, test, vi } from "vitest";
import { DAY_MS, rsa, TestAuthority, writeCertificate } from "../../e2e/support/certificates.ts";
import { scratchFolder } from "../../e2e/support/scratch.ts";
import { CertificateFiles } from "./certificate-files.ts";
import { ownHostIn, parseServerCertificate } from "./server-certificate.ts";

const root = await TestAuthority.create();
const authority = await TestAuthority.create(await TestAuthority.create(root));
const [good, renewed] = [await authority.issue(), await authority.issue()];
const withRsa = await authority.issue(undefined, { algorithm: rsa() });
const inDays = (from, to) => ({ startsAtMs: Date.now() + from * DAY_MS, expiresAtMs: Date.now() + to * DAY_MS });
const exported = ({ key }, options) => createPrivateKey(key).export({ format: "pem", ...options });
const parse = ({ cert, key }) => parseServerCertificate(Buffer.from(cert), Buffer.from(key));

/** Follows a folder. `read` reads it often enough for a fault to count. */
function following(folder = scratchFolder()) {
  const taken = [];
  const paths = { cert: join(folder, "tls.crt"), key: join(folder, "tls.key") };
  const files = new CertificateFiles(paths, pino({ enabled: false }), ({ leaf }) => taken.push(leaf.serialNumber));
  const read = async (times = 4) => {
    while (times-- > 0) await files.refresh();
    return [files.health.state, files.health.fault];
  };
  return { files, paths, taken, read, write: (pair) => writeCertificate(folder, pair) };
}

const [leaf, ...chain] = good.cert.split(/(?<=END CERTIFICATE-----\n)/);
const both = (change) => ({ cert: change(good.cert), key: change(good.key) });
const EC_PARAMETERS = "-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n";

test.for([
  ["CRLF and a byte-order mark", both((text) => `\uFEFF${text.replaceAll("\n", "\r\n")}`)],
  ["UTF-16", both((text) => Buffer.from(`\uFEFF${text}`, "utf16le"))],
  ["indentation, and no last line break", both((text) => text.replace(/^/gm, "    ").trimEnd())],
  ["no line break between certificates", { ...good, cert: good.cert.replaceAll("-\n-", "--") }],
  ["text around the blocks", both((text) => `Bag Attributes\n  friendlyName: tv\n${text}\nsubject=tv`)],
  ["the chain backwards, and twice", { ...good, cert: [...chain.toReversed(), ...chain, leaf].join("") }],
  ["a stranger's certificate first", { ...good, cert: renewed.cert + good.cert }],
  ["one file for both", both(() => good.key + good.cert)],
  ["a SEC 1 key after its parameters", { ...good, key: EC_PARAMETERS + exported(good, { type: "sec1" }) }],
  ["a key in DER", { ...good, key: exported(good, { type: "pkcs8", format: "der" }) }],
])("files with %s give the same chain and key", ([, pair]) => {
  expect(parse(pair)).toMatchObject({ cert: good.cert, key: good.key });
});

test("a certificate in DER with a PKCS #1 key is read", () => {
  const pair = { cert: new X509Certificate(withRsa.cert).raw, key: exported(withRsa, { type: "pkcs1" }) };
  expect(parse(pair).leaf.serialNumber).toBe(withRsa.serial);
});

const encrypted = (type) => ({ ...good, key: exported(good, { type, cipher: "aes-128-cbc", passphrase: "secret" }) });
const fromExpired = async () => (await TestAuthority.create(root, inDays(-9, -1))).issue();

test.for([
  ["not_a_certificate", () => ({ ...good, cert: "" })],
  ["not_a_certificate", () => ({ cert: good.key, key: good.cert })],
  ["not_a_certificate", () => ({ ...good, cert: good.cert.slice(0, -100) })],
  ["not_a_key", () => ({ ...good, key: good.key.slice(0, 100) })],
  ["encrypted_key", () => encrypted("pkcs8")],
  ["encrypted_key", () => encrypted("sec1")],
  ["wrong_key", () => ({ ...good, key: renewed.key })],
  ["wrong_key", () => ({ ...good, key: withRsa.key })],
  ["unreadable", () => ({ ...good, cert: good.cert.padEnd(300_000) })],
  ["weak", () => authority.issue(undefined, { algorithm: rsa(1024) })],
  ["key_type", () => authority.issue(undefined, { algorithm: { name: "ECDSA", namedCurve: "P-521" } })],
  ["no_names", () => authority.issue([])],
  ["not_for_servers", () => authority.issue(undefined, { usages: ["1.3.6.1.5.5.7.3.2"] })],
  ["not_yet_valid", () => authority.issue(undefined, inDays(1, 90))],
  ["expired", () => authority.issue(undefined, inDays(-90, -1))],
  ["expired", fromExpired],
])("%s is reported, and never replaces a good certificate", async ([fault, make]) => {
  const bad = await make();
  const { files, write, read, taken } = following();
  write(bad);
  expect([await read(1), files.usable]).toEqual([["unusable", fault], undefined]);
  write(good);
  expect(await read(1)).toEqual(["valid", undefined]);
  write(bad);
  expect([await read(), taken.at(-1)]).toEqual([["renewal_refused", fault], good.serial]);
});

test("files that are replaced one after the other are taken up together, with no fault between", async () => {
  const { paths, write, read, taken } = following();
  write(good);
  await read();
  writeFileSync(paths.cert, renewed.cert);
  expect([await read(2), taken]).toEqual([["valid", undefined], [good.serial]]);
  writeFileSync(paths.key, renewed.key);
  expect([await read(), taken]).toEqual([
    ["valid", undefined],
    [good.serial, renewed.serial],
  ]);
});

test("a Secret that the kubelet mounts late, swaps and takes away is followed", async () => {
  const folder = join(scratchFolder(), "secret");
  const { read, taken } = following(folder);
  expect(await read()).toEqual(["unusable", "missing"]);
  mkdirSync(folder);
  for (const name of ["tls.crt", "tls.key"]) symlinkSync(`..data/${name}`, join(folder, name));
  for (const pair of [good, renewed]) {
    writeCertificate(join(folder, pair.serial), pair);
    symlinkSync(pair.serial, join(folder, "..new"));
    renameSync(join(folder, "..new"), join(folder, "..data"));
    expect(await read(1)).toEqual(["valid", undefined]);
  }
  rmSync(join(folder, "..data"));
  expect([await read(), taken]).toEqual([
    ["renewal_refused", "missing"],
    [good.serial, renewed.serial],
  ]);
});

test.for([
  [90, 75.9, 76.1],
  [1, 0.79, 0.81],
])("a certificate for %s days is expiring near its end, and then unusable", async ([life, early, late]) => {
  const { write, read } = following();
  const startMs = Date.now();
  write(await authority.issue(undefined, inDays(0, life)));
  onTestFinished(() => void vi.restoreAllMocks());
  const states = [];
  for (const days of [-0.1, early, late, life + 0.1]) {
    vi.spyOn(Date, "now").mockReturnValue(startMs + days * DAY_MS);
    states.push((await read(1)).join(" ").trim());
  }
  expect(states).toEqual(["unusable not_yet_valid", "valid", "expiring", "unusable expired"]);
});

test("a pod's own host is its address, or a plain name in a certificate that it shares with none", async () => {
  const named = parse(await authority.issue(["*.tv.example", "leeds.tv.example", "b.example", "10.1.2.3", "fd00::1"]));
  const hosts = [
    ownHostIn(named, "10.1.2.3", true),
    ownHostIn(named, "fd00::1", true),
    ownHostIn(named, "10.1.2.4", true),
    ownHostIn(named, "10.1.2.4", false),
    ownHostIn(parse(await authority.issue(["*.tv.example"])), "", false),
  ];
  expect(hosts).toEqual(["10.1.2.3", "fd00::1", "", "leeds.tv.example", ""]);
});
