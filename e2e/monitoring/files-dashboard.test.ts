import { test } from "vitest";
import { DISTRIBUTION_METRICS } from "../../operator/runtimes/kubernetes/distribution-metrics.ts";
import { expectPanels } from "../support/operator-dashboard.ts";
import { need } from "../support/tools.ts";

const STATUS = {
  bytes: 5e9,
  progress: 75,
  edges: 300,
  completeEdges: 200,
  releasedEdges: 0,
  angels: 2,
  expectedFinish: "1970-01-01T00:50:00Z",
  ledger: { total: 1.5 },
  conditions: [{ type: "Ready", status: "False", reason: "Transferring" }],
};
const EXPECTED = {
  Progress: { "{}": 0.75 },
  Size: { "{}": 5e9 },
  Deadline: { "{}": 3_600_000 },
  "Expected finish": { "{}": 3_000_000 },
  Angels: { "{}": 2 },
  Cost: { "{}": 1.5 },
  "Progress over time": { "{}": 0.75 },
  "Edges, by state": { '{state="lacking"}': 100, '{state="waiting"}': 200, '{state="showing"}': 0 },
  "Time to spare": { "{}": 600 },
  Conditions: { '{reason="Transferring", status="False", type="Ready"}': 1 },
};

test("the Files dashboard shows a distribution's status, even while two operators export it", async (context) => {
  need(context, "promtool");
  const labels = { namespace: "live", distribution: "films" };
  const read = (metric) => metric.read(STATUS, { deadline: "1970-01-01T01:00:00Z" });
  await expectPanels("halocast-files", { metrics: DISTRIBUTION_METRICS, read, labels }, EXPECTED);
});
