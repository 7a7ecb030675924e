import { once } from "node:events";
import { expect, test } from "vitest";
import { clientOf } from "../../common/http/testing/client.ts";
import { http2ClientOf } from "../../common/http/testing/secure-client.ts";
import { DAY_MS, TestAuthority } from "../support/certificates.ts";
import { runChannel } from "../support/fixtures.ts";
import { reservePort } from "../support/ports.ts";
import { until } from "../support/until.ts";

const STATE = "halocast_https_certificate_state";

test("HTTPS starts when its Secret comes, follows renewals under a viewer, and shows its troubles", async () => {
  const authority = await TestAuthority.create(await TestAuthority.create());
  const expiresAtMs = Date.now() + DAY_MS;
  const expiring = await authority.issue(undefined, { startsAtMs: Date.now() - 89 * DAY_MS, expiresAtMs });
  const renewed = await authority.issue();
  const httpsPort = await reservePort();
  const channel = runChannel({
    source: { url: "sample:" },
    playout: { tls: { secretName: "tv-tls" } },
    portal: { replicas: 1, service: { httpsPort } },
    edge: { replicas: 1 },
  });
  const [edge] = await channel.edges();
  const portal = await channel.until("the portal", () => channel.role("portal")[0]);
  const portOf = ({ https }) => Number(/^https:\/\/127\.0\.0\.1:(\d+)$/.exec(https)[1]);
  const connect = (pod) => http2ClientOf(portOf(pod), authority.root);
  const both = `1 portal and 1 edge (${portal.name}, ${edge.name})`;

  await channel.says(`HTTPS does not work on ${both}: the certificate or its key is missing`, "HttpsDegraded");
  expect(channel.condition("HttpsDegraded").reason).toBe("CertificateUnusable");
  expect(await channel.total("edge", STATE, { state: "unusable" })).toBe(1);
  expect((await fetch(`${edge.http}/live.m3u8`)).status).toBe(200);
  expect(channel.role("source")[0]).not.toHaveProperty("https");

  channel.secret("tv-tls", expiring.secret);
  await channel.says(`of ${both} expires at ${new Date(expiresAtMs).toISOString().slice(0, 19)}Z`, "HttpsDegraded");
  const viewer = connect(edge).open("/live.ts");
  await once(viewer.resume(), "data");
  for (const path of ["/", "/stats", "/streamz", "/live.m3u8"]) {
    const answers = [await connect(edge).get(path), await clientOf(portOf(edge), authority.root).get(path)];
    expect([path, ...answers.map(({ status }) => status)]).toEqual([path, 200, 200]);
  }

  channel.secret("tv-tls", { "tls.crt": renewed.cert });
  await channel.says("In the new files, the key is not the certificate's", "HttpsDegraded");
  const serialOf = async (pod) => {
    const { session } = connect(pod);
    await once(session, "connect");
    return session.socket.getPeerCertificate().serialNumber;
  };
  expect([channel.condition("HttpsDegraded").reason, await serialOf(edge)]).toEqual([
    "RenewalRefused",
    expiring.serial,
  ]);

  channel.secret("tv-tls", { "tls.key": renewed.key });
  await channel.until("the condition to go", () => !channel.condition("HttpsDegraded"));
  expect([await serialOf(edge), await serialOf(portal)]).toEqual([renewed.serial, renewed.serial]);
  await once(viewer, "data");
  expect(channel.events.filter(({ event }) => event === "exit")).toEqual([]);

  // The certificate is for the edge's own address, so the portal offers that.
  expect(channel.status.portal.url).toBe(`https://127.0.0.1:${httpsPort}/`);
  const browser = http2ClientOf(httpsPort, authority.root);
  const offered = async () => JSON.parse((await browser.get("/choice")).body).edges[0]?.url;
  expect(await until("an edge to be offered", offered)).toBe(`${edge.https}/`);
});
