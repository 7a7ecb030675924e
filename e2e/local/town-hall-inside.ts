// Follows docs/guides/town-hall.md in a network namespace with no way out, and prints what each viewer saw.
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { createServer } from "node:https";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parse } from "yaml";
import { launchIn } from "../support/browser.ts";
import { TestAuthority, writeCertificate } from "../support/certificates.ts";
import { clip, LIGHT_BPS, LIGHT_STREAM, send } from "../support/encoder.ts";
import { ROOMY_QOS } from "../support/latency.ts";
import { CLI, LocalChannel } from "../support/local-channel.ts";
import { Lab, shell } from "../support/namespaces.ts";
import { attempt, output } from "../support/tools.ts";
import { until } from "../support/until.ts";
import { openViewer } from "../support/viewer-page.ts";

const CLOUD = "198.51.100.1";
const LAN = "192.168.1";
const SITES = { leeds: "198.51.100.10", york: "198.51.100.11", home: "198.51.100.12" };
const [PORTAL, LEEDS, YORK] = [
  "https://tv.example.com",
  "https://leeds-1.tv.example.com:8443",
  `http://${LAN}.10:8080`,
];
const ORIGINS = [PORTAL, LEEDS, YORK];

const folder = mkdtempSync(join(tmpdir(), "halocast-"));
const lab = await Lab.open(CLOUD);
const halocast = (...args) => output(process.execPath, [CLI, ...args, "-f", channel.file]);
const forEachSite = async (work) =>
  Object.fromEntries(await Promise.all(Object.keys(SITES).map(async (site) => [site, await work(site)])));

/** Builds a LAN behind a NAT, with a desk and in an office a machine for the edge. Returns the edge's URL for the test. */
async function buildSite(site) {
  await lab.addRouter(site, SITES[site], LAN);
  const count = `chain forward { type filter hook forward priority 0; ip saddr ${CLOUD} tcp sport 443 counter; }`;
  await shell(`ip netns exec ${site} nft 'table tally { ${count}; }'`);
  await lab.addMachine(`${site}-desk`);
  await lab.plugIntoLan(`${site}-desk`, site, LAN, 100);
  if (site === "home") return undefined;
  const http = await lab.addEdgeMachine(`${site}-1`);
  await lab.plugIntoLan(`${site}-1`, site, LAN, 10);
  return http;
}

async function bytesFromPortal(site) {
  return Number(/bytes (\d+)/.exec(await shell(`ip netns exec ${site} nft list table tally`))[1]);
}

/** Stands in for the ingress controller. It ends TLS, and adds the headers that such a proxy adds. */
async function startIngress({ cert, key }, target) {
  const server = createServer({ cert, key }, (incoming, response) => {
    const { method, url: path, socket } = incoming;
    const headers = { ...incoming.headers, "x-forwarded-for": socket.remoteAddress, "x-forwarded-proto": "https" };
    const forwarded = request(target, { method, path, headers }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    incoming.pipe(forwarded).on("error", () => response.destroy());
    response.on("close", () => response.writableFinished || forwarded.destroy());
  });
  await once(server.listen(443, CLOUD), "listening");
  return server;
}

// Steps 2 to 4: the network, DNS and certificates.
const edgeUrls = await forEachSite(buildSite);
const names = `${CLOUD} tv.example.com join.tv.example.com cloud.tv.example.com\n${LAN}.10 leeds-1.tv.example.com\n`;
writeFileSync(join(folder, "hosts"), `127.0.0.1 localhost\n${names}`);
await shell(`mount --bind ${folder}/hosts /etc/hosts`);
const authority = await TestAuthority.create();
const [ofLink, ofLeeds] = await Promise.all(["", "leeds-1."].map((name) => authority.issue([`${name}tv.example.com`])));

// Step 5. The changes make it light enough for a small machine, on which the proxy comes from loopback.
const guide = readFileSync(new URL("../../docs/guides/town-hall.md", import.meta.url), "utf8");
const { spec } = parse(/```yaml\n([^]*?)```/.exec(guide)[1]);
Object.assign(spec, { qos: ROOMY_QOS });
Object.assign(spec.source, { bitrate: LIGHT_BPS });
Object.assign(spec.portal, { replicas: 1, trustedProxies: ["127.0.0.1"] });
const channel = new LocalChannel(spec, undefined, undefined, { obs: { streamKey: "0123456789abcdef" } });
let [encoder, ingress, browsers] = [];
try {
  const portal = await channel.until("the portal", () => channel.role("portal")[0]);
  ingress = await startIngress(ofLink, portal.http);

  // Step 6. York has no certificate.
  const invitations = {};
  async function startEdge(site) {
    invitations[site] ??= await halocast("token", "--zone", site, "--edges", "2");
    const tls = site === "leeds" ? writeCertificate(folder, ofLeeds).flags : [];
    const environment = { HALOCAST_JOIN: invitations[site].trim() };
    const pod = lab.start(
      ["edge", "--name", `${site}-1`, ...tls, "--rewind-folder", join(folder, site)],
      `${site}-1`,
      environment,
    );
    await lab.untilReady([edgeUrls[site]]);
    return pod;
  }
  const [leedsEdge] = await Promise.all(["leeds", "york"].map(startEdge));

  // Step 7. The home has no policy.
  const trust = `--ignore-certificate-errors-spki-list=${ofLink.spki},${ofLeeds.spki}`;
  browsers = await forEachSite((site) => launchIn(`${site}-desk`, folder, trust));
  const desks = await forEachSite(async (site) => {
    const desk = await browsers[site].newContext({ viewport: { width: 480, height: 320 } });
    await desk.grantPermissions(site === "home" ? [] : ["local-network-access"]);
    return desk;
  });

  // Step 8.
  const link = `${PORTAL}/t/${(await halocast("token", "--playback", "--expires", "14d")).trim()}/`;
  await channel.until(
    "an edge in Leeds",
    () => channel.status.edges === 2 && !channel.status.portal.zonesWithoutEdge?.length,
  );
  const page = await desks.leeds.newPage();
  await page.goto(`${link}rehearsal`);
  await page.getByRole("button", { name: "Copy the results" }).waitFor({ timeout: 90_000 });
  const seen = { rehearsal: await page.getByLabel("Send this to IT").inputValue() };
  await page.close();

  // Step 9.
  const viewers = await forEachSite((site) => openViewer(desks[site], link));
  await forEachSite((site) => viewers[site].says("Starting soon"));
  encoder = send(await clip(LIGHT_STREAM), "-f", "flv", "rtmp://127.0.0.1/live/0123456789abcdef");
  const expected = { leeds: LEEDS, york: YORK, home: PORTAL };
  seen.origins = await forEachSite((site) => viewers[site].playsFrom(expected[site]));
  const before = await forEachSite(bytesFromPortal);
  await viewers.home.playsOn(75);
  seen.fromPortal = await forEachSite(async (site) => (await bytesFromPortal(site)) - before[site]);
  const hasSettled = ({ viewers: count, audience }) => count === 3 && audience.onPortal === 1 && audience;
  seen.audience = await channel.until("three viewers", () => hasSettled(channel.status));
  seen.errors = Object.values(viewers).flatMap(({ errors }) => errors);
  await browsers.home.close();

  const read = ["-v", "verbose", "-i", `${link}live.m3u8`, "-map", "0:v", "-frames:v", "25", "-f", "framecrc", "-"];
  const { stdout, stderr } = await attempt("ip", ["netns", "exec", "york-desk", "ffmpeg", ...read], {
    timeout: 60_000,
  });
  const segments = [...stderr.matchAll(/HLS request for url '(.*?)'/g)].map(([, url]) => new URL(url).origin);
  seen.otherPlayer = { frames: stdout.match(/^0,/gm)?.length ?? stderr, segmentsFrom: [...new Set(segments)] };

  leedsEdge.child.kill("SIGKILL");
  seen.withoutEdge = await viewers.leeds.playsFrom(PORTAL);
  await startEdge("leeds");
  seen.withEdgeAgain = await viewers.leeds.playsFrom(LEEDS);
  seen.restarts = (await viewers.leeds.seen()).restarts;
  await browsers.leeds.close();

  const { frame, requests, wait } = viewers.york;
  await frame.locator("body").press("Home");
  await wait("the rewind window", () => requests.some((url) => /rewind-\d+\.m3u8/.test(url)));
  seen.lateViewerFrom = await viewers.york.playsFrom(...ORIGINS);

  // Step 10.
  const hasYork = (csv) => csv.includes(",york,") && csv;
  seen.csv = await until("the report", async () => hasYork(await halocast("report", "--csv")), { everyMs: 2000 });
  console.log(JSON.stringify(seen));
} finally {
  ingress?.close().closeAllConnections();
  await Promise.all(Object.values(browsers ?? {}).map((browser) => browser.close()));
  await Promise.all([encoder?.stop(), lab.close(), channel.stop()]);
  rmSync(folder, { recursive: true, force: true });
}
