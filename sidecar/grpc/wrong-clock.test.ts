// OpenSSL's clock cannot be set in a test's process. So the certificates here are from another day than the system's,
// which is what a machine with a wrong clock sees. e2e/local/firewall.test.ts sets a real edge's clock.
import { once } from "node:events";
import { createServer } from "node:tls";
import { expect, onTestFinished, test } from "vitest";
import { dial, secure } from "../../common/grpc/dial.ts";
import { authorityHolder } from "../../common/identity/authority.ts";
import { certifySigner } from "../../common/identity/certificates.ts";
import { Identity } from "../../common/identity/identity.ts";
import { deriveKey, pemOf } from "../../common/identity/keys.ts";
import { certifyPeer } from "../../common/identity/peer-certificate.ts";
import { authorityName } from "../../common/identity/subject.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { enrol, sourceFailureOf } from "./enrolment.ts";
import { listening } from "./testing/sockets.ts";

const [HOUR_MS, DAY_MS] = [3_600_000, 86_400_000];
const expiresAtMs = Date.now() - 400 * DAY_MS;
const credentials = await Credentials.create();
const stranger = { name: authorityName(1), key: deriveKey(Buffer.from("stranger"), "authority") };

async function handshake(server, nowMs) {
  const { address } = await listening(server);
  const { anonymousContext: context, root } = new Identity(credentials.rootPem);
  const options = { context, purpose: "grpc", check: () => undefined, signal: AbortSignal.timeout(20_000) };
  return secure(await dial(address, options.signal), { ...options, dates: { root, nowMs } }).then(
    (socket) => (socket.destroy(), "trusted"),
    ({ code }) => code,
  );
}

test("a certificate's dates are judged at the trusted time, and not at the system's", async () => {
  const source = await credentials.identity("source", "source", { expiresAtMs });
  const times = [expiresAtMs - 2 * DAY_MS, expiresAtMs - HOUR_MS, expiresAtMs + HOUR_MS, undefined];
  const verdicts = await Promise.all(times.map((nowMs) => handshake(source, nowMs)));
  expect(verdicts).toEqual(["CERT_NOT_YET_VALID", "trusted", "CERT_HAS_EXPIRED", "trusted"]);
});

test("a wrong date hides neither a forged signature nor another root", async () => {
  const forged = new Identity(credentials.rootPem);
  const { chain } = (await credentials.authority()).issue(
    authorityHolder("s", "source"),
    forged.publicDer,
    expiresAtMs,
  );
  const realAuthority = chain.slice(chain.lastIndexOf("-----BEGIN"));
  forged.adopt(certifyPeer(authorityHolder("s", "source"), forged.publicDer, stranger, expiresAtMs) + realAuthority);
  const foreign = await (await Credentials.create()).identity("source", "source", { expiresAtMs });
  for (const server of [forged, foreign])
    expect(await handshake(server, undefined)).toMatch(/UNABLE_TO|SELF_SIGNED|SIGNATURE/);
});

test("a captive portal's certificate is a passing fault, and not another channel", async () => {
  const portal = { ...stranger, name: "portal" };
  const server = createServer({ key: pemOf(portal.key), cert: await certifySigner(portal, portal, 0) });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close());
  const address = `127.0.0.1:${server.address().port}`;
  const { endpoint } = await listening(await credentials.identity("edge", "edge"));
  const failure = sourceFailureOf(await enrol(endpoint, address, {}).catch((error) => error), address);
  expect(failure).toEqual({ kind: "transient", reason: expect.stringContaining("A captive portal") });
});
