import { expect, onTestFinished, test } from "vitest";
import { Origin } from "../../sidecar/media/testing/origin.ts";
import { openBrowser } from "../support/browser.ts";
import { encode, udpChannel } from "../support/fixtures.ts";
import { need } from "../support/tools.ts";
import { openViewer, portalOf } from "../support/viewer-page.ts";

test("hls.js with its defaults is steered to the edge, to the portal when the edge dies, and back", async (context) => {
  need(context, "ffmpeg", "chromium");
  const { channel, port, edges } = await udpChannel({ portal: { replicas: 1 } });
  const [[edge], portal, browser] = [edges, await portalOf(channel), await openBrowser()];
  await encode({ port });
  await channel.until("Ready", () => channel.condition("Ready").status === "True");
  const site = await Origin.start(onTestFinished);
  site.intercept = (_request, response) =>
    response.writeHead(200, { "content-type": "text/html" }).end(`<!doctype html>
      <video muted autoplay></video><script src="${portal.http}/hls.min.js"></script>
      <script>
        const hls = new Hls();
        hls.loadSource("${portal.http}/live.m3u8");
        hls.attachMedia(document.querySelector("video"));
      </script>`);

  const viewer = await openViewer(browser, `http://${site.host}/`);
  await viewer.playsFrom(edge.http);
  // A steered player goes to the edge directly.
  const before = viewer.requests.length;
  await viewer.playsOn(50);
  expect(viewer.requests.slice(before).filter((url) => url.includes("/via/"))).toEqual([]);

  process.kill(edge.pid, "SIGKILL");
  await viewer.playsFrom(portal.http);
  await viewer.playsFrom((await channel.successorOf(edge)).http);
  expect([(await viewer.seen()).restarts, viewer.errors]).toEqual([0, []]);
});
