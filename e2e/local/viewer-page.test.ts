import { createServer } from "node:https";
import { expect, onTestFinished, test } from "vitest";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { openBrowser } from "../support/browser.ts";
import { TestAuthority } from "../support/certificates.ts";
import { encode, runChannel, udpChannel } from "../support/fixtures.ts";
import { OUTPUT } from "../support/encoder.ts";
import { CLI } from "../support/local-channel.ts";
import { reservePort } from "../support/ports.ts";
import { need, output } from "../support/tools.ts";
import { openViewer, portalOf, violationsIn } from "../support/viewer-page.ts";

const TITLE = "All hands <b>2030</b>";
const PHONE = { width: 360, height: 640 };

test("a viewer waits, watches through the loss of edges and of the portal, and sees the ending", async (context) => {
  need(context, "ffmpeg", "chromium");
  const startsAt = new Date(Date.now() + 1_500_000).toISOString();
  const spec = { edge: { replicas: 2 }, playout: { signedUrls: true }, portal: { title: TITLE, startsAt } };
  const { channel, port, edges } = await udpChannel(spec);
  const [portal, browser] = await Promise.all([portalOf(channel), openBrowser()]);
  const issued = await output(process.execPath, [CLI, "token", "-f", channel.file, "--playback", "--json"]);
  const { token } = JSON.parse(issued);

  const copies = ["gzip, br", "gzip, br;q=0", "identity"].map(async (accepted) => {
    const response = await fetch(`${portal.http}/watch.js`, { headers: { "accept-encoding": accepted } });
    return [response.headers.get("content-encoding"), await response.text()];
  });
  const [, script] = await copies[2];
  expect(await Promise.all(copies)).toEqual(["br", "gzip", null].map((encoding) => [encoding, script]));

  const viewer = await openViewer(browser, portal.http);
  const { page, frame, reports, requests } = viewer;
  await viewer.says("This event needs an invitation");
  await page.goto(`${portal.http}/t/${token}/`);
  await viewer.says("Not started yet");
  expect([await page.title(), await page.innerText("h1")]).toEqual([TITLE, TITLE]);
  expect(await page.getByRole("timer").innerText()).toMatch(/^2\d:\d\d$/);
  await page.screenshot({ path: `${OUTPUT}viewer-waiting.png` });

  const encoder = await encode({ port });
  const first = await viewer.playsFrom(...edges.map(({ http }) => http));
  const sound = () => frame.locator("video").evaluate(({ muted, paused }) => ({ muted, paused }));
  expect(await sound()).toEqual({ muted: false, paused: false });
  await page.keyboard.press("m");
  await page.getByRole("button", { name: "Unmute" }).press("Space");
  expect(await sound()).toEqual({ muted: false, paused: false });
  await page.setViewportSize(PHONE);
  expect([await violationsIn(frame), await frame.evaluate("document.body.scrollWidth")]).toEqual([[], PHONE.width]);
  await page.screenshot({ path: `${OUTPUT}viewer-phone.png` });

  const [hung, killed] = edges.toSorted((a, b) => Number(b.http === first) - Number(a.http === first));
  const thaw = ({ pid }) => process.kill(pid, "SIGCONT");
  process.kill(hung.pid, "SIGSTOP");
  await viewer.playsFrom(killed.http).catch((error) => (thaw(hung), Promise.reject(error)));
  process.kill(killed.pid, "SIGKILL");
  await viewer.playsFrom(portal.http).finally(() => thaw(hung));
  const successor = await channel.successorOf(killed);
  await viewer.playsFrom(hung.http, successor.http);
  process.kill(portal.pid, "SIGSTOP");
  await viewer.playsOn(50).finally(() => thaw(portal));
  expect((await viewer.seen()).restarts).toBe(0);

  const [{ sid, msd }] = reports;
  const reloads = requests.filter((url) => url.includes("_HLS_msn"));
  const named = reloads.filter((url) => url.endsWith(`&CMCD=sid%3D%22${sid}%22`));
  expect([msd > 0, named.length > 0, named.length < reloads.length]).toEqual([true, true, true]);
  expect(new Set(reports.map(({ via }) => via))).toEqual(new Set(["edge", "portal"]));

  channel.edit({ portal: { startsAt: undefined, endsAt: new Date().toISOString() } });
  await encoder.stop();
  await viewer.says("This event has ended");
  expect([reports.at(-1).isLast, reports.filter((report) => "msd" in report).length]).toEqual([true, 1]);
  expect(viewer.errors).toEqual([]);
});

test("a public HTTPS page embeds the player, which uses the edge only with the permission, as the rehearsal says", async (context) => {
  need(context, "ffmpeg", "chromium");
  const { cert, key, secret } = await (await TestAuthority.create()).issue();
  const port = await reservePort();
  const source = { url: `udp://127.0.0.1:${port}`, bitrate: "1M", upload: "3M" };
  const spec = { source, playout: { tls: { secretName: "tv" } }, portal: {} };
  const channel = runChannel(spec, undefined, undefined, { tv: secret });
  const [[edge], portal] = await Promise.all([channel.edges(), portalOf(channel)]);
  const intranet = await Origin.start(onTestFinished, (listener) => createServer({ cert, key }, listener));
  const policy = `default-src 'none'; script-src ${portal.https}; frame-src ${portal.https}; require-trusted-types-for 'script'`;
  intranet.intercept = (_request, response) =>
    response
      .writeHead(200, { "content-type": "text/html", "content-security-policy": policy })
      .end(`<!doctype html><h1>Intranet</h1><script src="${portal.https}/embed.js"></script>`);
  const publicHosts = [intranet.host, new URL(portal.https).host].map((host) => `${host}=public`);
  const browser = await openBrowser(`--ip-address-space-overrides=${publicHosts.join()}`);
  async function profile(permissions, ignoreHTTPSErrors = true) {
    const created = await browser.newContext({ ignoreHTTPSErrors });
    // This refuses every other permission.
    await created.grantPermissions(permissions);
    return created;
  }
  const [granted, refused] = [await profile(["local-network-access"]), await profile([])];

  /** Rehearses, and returns the text for IT. There is no stream yet. */
  async function rehearse(desk, origin, name) {
    const page = await desk.newPage();
    await page.goto(`${origin}/rehearsal`);
    await page.getByRole("button", { name: "Copy the results" }).waitFor({ timeout: 90_000 });
    await page.screenshot({ path: `${OUTPUT}rehearsal-${name}.png`, fullPage: true });
    if (name === "refused") expect(await violationsIn(page.mainFrame())).toEqual([]);
    return page
      .getByLabel("Send this to IT")
      .inputValue()
      .finally(() => page.close());
  }
  const ready = await rehearse(granted, portal.https, "ready");
  expect(ready).toMatch(/Ready for the event. This desk will play from the edge test-edge/);
  expect(ready).toMatch(/\[OK] Permission[^]*\[OK] Certificate[^]*\[OK] Bandwidth from test-edge.*This desk gets \d/);
  expect(await rehearse(refused, portal.https, "refused")).toMatch(
    /over the internet[^]*\[Fix] Permission[^]*LocalNetworkAccessAllowedForUrls[^]*\[Not known] Certificate/,
  );
  const distrusting = await profile(["local-network-access"], false);
  expect(await rehearse(distrusting, portal.http, "untrusted")).toMatch(/\[OK] Permission[^]*\[Fix] Certificate/);

  await encode({ port });
  await channel.until("Ready", () => channel.condition("Ready").status === "True");
  const embedded = await openViewer(granted, `https://${intranet.host}/`, { isEmbedded: true });
  await embedded.playsFrom(edge.https);
  const { width, height } = await embedded.page.locator("iframe").boundingBox();
  expect([width / height, embedded.errors]).toEqual([expect.closeTo(16 / 9), []]);
  await embedded.page.close();

  const fallen = await openViewer(refused, `https://${intranet.host}/`, { isEmbedded: true });
  await fallen.playsFrom(portal.https);
  expect([new Set(fallen.media), fallen.errors]).toEqual([new Set([portal.https]), []]);
  await fallen.page.close();

  // An edge that does not answer is to the page what an open prompt is. Nobody has clicked, so there is no sound.
  process.kill(edge.pid, "SIGSTOP");
  const direct = await openViewer(granted, portal.https);
  await direct.wait("a picture", () => direct.reports.length > 0).finally(() => process.kill(edge.pid, "SIGCONT"));
  await direct.playsFrom(edge.https);
  await direct.page.screenshot({ path: `${OUTPUT}viewer-muted.png` });
  await direct.page.getByRole("button", { name: "Turn on sound" }).click();
  const isMuted = await direct.frame.locator("video").evaluate(({ muted }) => muted);
  expect([direct.reports[0].via, isMuted, (await direct.seen()).restarts]).toEqual(["portal", false, 0]);
});
