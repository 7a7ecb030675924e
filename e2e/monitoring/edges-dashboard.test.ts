import { test } from "vitest";
import { ROSTER_METRICS } from "../../operator/runtimes/kubernetes/roster-metrics.ts";
import { expectPanels } from "../support/operator-dashboard.ts";
import { need } from "../support/tools.ts";

const COUNTS = { online: 295, stalled: 1, unknown: 2, lost: 3, stopped: 4, revoked: 5 };
const troubled = [
  { name: "leeds@t1", site: "north", state: "lost", since: "1970-01-01T00:01:00Z" },
  { name: "york@t1", site: "north", state: "stalled", since: "1970-01-01T00:02:00Z" },
];
const counted = (...states) => Object.fromEntries(states.map((state) => [`{state="${state}"}`, COUNTS[state]]));
const EXPECTED = {
  Online: counted("online"),
  "No picture": counted("stalled"),
  Lost: counted("lost"),
  Stopped: counted("stopped"),
  Unknown: counted("unknown"),
  Revoked: counted("revoked"),
  "Edges that have gone": { '{edge="leeds@t1", site="north", state="lost"}': 60_000 },
  "Edges without a picture": { '{edge="york@t1", site="north", state="stalled"}': 120_000 },
  "Edges, by state": counted(...Object.keys(COUNTS)),
};

test("the Edges dashboard has one row for each edge in trouble, even while two operators export it", async (context) => {
  need(context, "promtool");
  const labels = { namespace: "live", kind: "EdgePool", name: "shops" };
  const read = (metric) => metric.read({ ...COUNTS, troubled });
  await expectPanels("halocast-edges", { metrics: ROSTER_METRICS, read, labels }, EXPECTED);
});
