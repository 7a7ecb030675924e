// What 12,000 viewers who open the link cost one portal. Each makes a TLS connection of its own, with a full handshake.
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect } from "node:http2";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { createSecureContext } from "node:tls";
import { portalSettingsWith } from "../../sidecar/core/testing/settings.ts";
import { TestAuthority, writeCertificate } from "../support/certificates.ts";
import { Pods } from "../support/pods.ts";
import { until } from "../support/until.ts";
import { atLeast, atMost, printRows } from "./targets.ts";
import { cpuSeconds, scoped } from "./usage.ts";

const VIEWERS = 12_000;
const AT_ONCE = 32;
const SITES = 1000;
const PAGE = ["/", "/watch.css", "/watch.js", "/hls.min.js"];

const networkOf = (site) => `10.${site >> 8}.${site & 255}`;

await scoped(async (defer) => {
  const [pods, authority] = [new Pods(), await TestAuthority.create()];
  const folder = mkdtempSync(join(tmpdir(), "halocast-"));
  defer(() => rmSync(folder, { recursive: true }));
  defer(() => pods.stop());
  const sites = Array.from({ length: SITES }, (_, site) => ({
    zone: "office",
    networks: [`${networkOf(site)}.0/24`],
    url: "https://{name}.tv.example:8443",
  }));
  const settings = { nominalBitrateBps: 4.2e5, portal: portalSettingsWith({ sites, trustedProxies: ["127.0.0.1"] }) };
  await pods.startSource("sample:", settings);
  for (let edge = 0; edge < 3; edge++) await pods.add("edge", "--zone", "office");
  const portal = await pods.add(
    "portal",
    "--https-port",
    "0",
    ...writeCertificate(folder, await authority.issue()).flags,
  );
  const secureContext = createSecureContext({ ca: authority.root });

  /** Fetches some files and then the choice, and returns how many edges that offers. */
  async function visit(viewer, files) {
    const session = connect(`https://localhost:${portal.ports.https}`, { secureContext, host: "127.0.0.1" });
    const headers = { "x-forwarded-for": `${networkOf(viewer % SITES)}.9`, "accept-encoding": "gzip, br" };
    const get = async (path) => {
      const stream = session.request({ ":path": path, ...headers });
      const [[answer], body] = await Promise.all([once(stream, "response"), buffer(stream)]);
      if (answer[":status"] !== 200) throw new Error(`${path} gave ${answer[":status"]}`);
      return body;
    };
    await Promise.all(files.map(get));
    const { edges } = JSON.parse(await get("/choice"));
    session.close();
    return edges.length;
  }

  async function crowd(files) {
    const before = cpuSeconds(portal.pid);
    let [next, offered] = [0, 0];
    const visitInTurn = async () => {
      while (next < VIEWERS) if ((await visit(next++, files)) > 0) offered++;
    };
    await Promise.all(Array.from({ length: AT_ONCE }, visitInTurn));
    return { seconds: cpuSeconds(portal.pid) - before, offered };
  }

  await until("the edges to be offered", async () => (await visit(0, PAGE)) === 3);
  const [choices, pages] = [await crowd([]), await crowd(PAGE)];
  console.log(`\nMeasured: ${VIEWERS} viewers at one portal, with ${SITES} sites`);
  printRows([
    ["choices, CPU-seconds", choices.seconds, atMost(60)],
    ["  viewers offered an edge", choices.offered, atLeast(VIEWERS)],
    ["with the page, CPU-seconds", pages.seconds],
  ]);
});
