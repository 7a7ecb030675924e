import "reflect-metadata";
import * as x509 from "@peculiar/x509";
import { generateKeyPairSync, webcrypto } from "node:crypto";
import { expect, test } from "vitest";
import { authorityHolder } from "./authority.ts";
import { publicDerOf } from "./keys.ts";
import { certifyPeer } from "./peer-certificate.ts";
import { uriOf } from "./subject.ts";

const ALGORITHM = { name: "Ed25519" };

test.each([
  ["a", "2030-01-02T03:04:05Z"],
  ["b".repeat(60), "2049-12-31T23:59:59Z"],
  ["c".repeat(253), "2050-01-01T00:00:00Z"],
])("a peer's certificate has the bytes that the library writes (%#)", async (id, end) => {
  const issuer = { name: "halocast authority 12", key: generateKeyPairSync("ed25519").privateKey };
  const publicDer = publicDerOf(generateKeyPairSync("ed25519").privateKey);
  const subject = { ...authorityHolder(id, "source"), zone: "Zürich & co" };
  const pem = certifyPeer(subject, publicDer, issuer, Date.parse(end));

  const { serialNumber, notBefore } = new x509.X509Certificate(pem);
  const der = issuer.key.export({ type: "pkcs8", format: "der" });
  const expected = await x509.X509CertificateGenerator.create({
    serialNumber,
    notBefore,
    notAfter: new Date(end),
    subject: "CN=halocast source",
    issuer: `CN=${issuer.name}`,
    publicKey: new Uint8Array(publicDer),
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth, x509.ExtendedKeyUsage.clientAuth]),
      new x509.SubjectAlternativeNameExtension([{ type: "url", value: uriOf(subject) }]),
    ],
    signingKey: await webcrypto.subtle.importKey("pkcs8", der, ALGORITHM, false, ["sign"]),
    signingAlgorithm: ALGORITHM,
  });
  expect(pem).toBe(`${expected.toString("pem")}\n`);
});
