import { expect, test } from "vitest";
import { runIsolated } from "../support/namespaces.ts";
import { need } from "../support/tools.ts";

const [PORTAL, LEEDS, YORK] = [
  "https://tv.example.com",
  "https://leeds-1.tv.example.com:8443",
  "http://192.168.1.10:8080",
];

test("the guide's town hall reaches two offices from their edges and a home from the portal", async (context) => {
  need(context, "ffmpeg", "chromium", "unshare", "ip", "nft");
  const seen = await runIsolated(new URL("./town-hall-inside.ts", import.meta.url), {});
  context.onTestFailed(() => console.error(JSON.stringify(seen, undefined, 1)));

  expect(seen.rehearsal).toMatch(/Ready for the event. This desk will play from the edge leeds-1/);
  expect(seen.origins).toEqual({ leeds: LEEDS, york: YORK, home: PORTAL });
  expect(seen.audience.sites.map(({ site, onEdges, onPortal }) => [site, onEdges, onPortal]).sort()).toEqual([
    ["(none)", 0, 1],
    ["leeds", 1, 0],
    ["york", 1, 0],
  ]);
  // The home's router shows that a stream which crosses a WAN link is seen.
  expect(seen.fromPortal.leeds).toBeLessThan(seen.fromPortal.home / 4);
  expect(seen.fromPortal.york).toBeLessThan(seen.fromPortal.home / 4);
  expect(seen.otherPlayer).toEqual({ frames: 25, segmentsFrom: [YORK] });
  expect([seen.withoutEdge, seen.withEdgeAgain, seen.restarts]).toEqual([PORTAL, LEEDS, 0]);
  expect(seen.lateViewerFrom).toBe(YORK);
  expect(seen.errors).toEqual([]);

  const [header, ...rows] = seen.csv
    .trim()
    .split("\r\n")
    .map((row) => row.split(","));
  const total = (site, column) =>
    rows
      .filter((row) => row[header.indexOf("site")] === site)
      .reduce((sum, row) => sum + Number(row[header.indexOf(column)]), 0);
  expect(total("york", "edge_viewer_seconds")).toBeGreaterThan(0);
  expect(total("(none)", "portal_served_bytes")).toBeGreaterThan(0);
});
