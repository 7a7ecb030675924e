// Runs in a network namespace with no way out. It limits some edges' uplinks with `tc`, waits until the source has
// found that out, and prints the verdict on each viewer's bytes with the source's log.
import { Encoder, LIGHT_BPS, LIGHT_STREAM } from "../support/encoder.ts";
import { verdictsAfter } from "../support/exact.ts";
import { ROOMY_LATENCY_MS } from "../support/latency.ts";
import { INPUT_PORT, ShapedLab } from "../support/shaped-lab.ts";
import { until } from "../support/until.ts";
import { Viewer } from "../support/viewer.ts";

const { trial, uploads, linkBps, topology } = JSON.parse(process.argv[2]);
const lab = await ShapedLab.open(uploads, {
  topology,
  latencyMs: ROOMY_LATENCY_MS,
  nominalBitrateBps: LIGHT_BPS,
  uploadBps: { edge: linkBps, source: 3 * LIGHT_BPS },
});
const log = () => lab.source.log.split("\n").slice(0, -1).map(JSON.parse);
const explain = () => lab.source.log;

const TRIALS = {
  /** Every uplink is limited. It ends when the one edge with `auto` has been raised, and has fallen with its link. */
  async auto() {
    await lab.limit(lab.edges, linkBps);
    const index = uploads.indexOf("auto");
    const uploadBps = async () => 8 * (await lab.scrape())[index].sum("halocast_upload_profiled_bytes_per_second");
    const firstBps = await uploadBps();
    await until("the upload to rise", async () => (await uploadBps()) > 0.5 * linkBps, { explain, everyMs: 500 });
    await verdictsAfter(30, viewers, encoder);
    const raisedBps = await uploadBps();
    await lab.limit([lab.edges[index]], linkBps / 2);
    await until("the upload to fall", async () => (await uploadBps()) < 0.4 * linkBps, { explain, everyMs: 500 });
    await verdictsAfter(20, viewers, encoder);
    return { firstBps, raisedBps, fallenBps: await uploadBps() };
  },
  /** Every uplink is limited. It ends when no edge is trusted with much more than its link. */
  async overstated() {
    await lab.limit(lab.edges, linkBps);
    const isFoundOut = (metrics) => 8 * metrics.sum("halocast_upload_profiled_bytes_per_second") < 1.25 * linkBps;
    await until("the uplinks to be measured", async () => (await lab.scrape()).every(isFoundOut), {
      explain,
      everyMs: 500,
    });
    return {};
  },
  /**
   * The uplink of the edge with the most children is limited. It ends when the source has named that link and taken
   * children from the edge. The edge is expelled only if a quorum complains before they are moved, which depends on
   * timing, so `simulator/protocol-tests/detection.test.ts` asserts that.
   */
  async trickle() {
    const countChildren = async () => (await lab.scrape()).map((metrics) => metrics.sum("halocast_children"));
    const children = await countChildren();
    const index = children.indexOf(Math.max(...children));
    const busiest = lab.edges[index];
    await lab.limit([busiest], linkBps);
    const namesLink = ({ msg, parent }) => msg === "gave up a slow link" && parent === busiest.name;
    const isShed = async () => log().some(namesLink) && (await countChildren())[index] < children[index];
    await until("its children to be moved", isShed, { explain, everyMs: 500 });
    return { limited: busiest.name };
  },
};

let encoder;
let viewers = [];
try {
  await lab.untilReady();
  encoder = await Encoder.start({ port: INPUT_PORT, ...LIGHT_STREAM });
  viewers = lab.edges.map(({ http }) => new Viewer(http));
  await verdictsAfter(4, viewers, encoder);
  const outcome = await TRIALS[trial]();
  const verdicts = await verdictsAfter(4, viewers, encoder);
  const edges = lab.edges.map(({ name }, index) => ({ name, verdict: verdicts[index] }));
  console.log(JSON.stringify({ ...outcome, edges, log: log() }));
} finally {
  for (const viewer of viewers) viewer.close();
  await Promise.all([encoder?.stop(), lab.close()]);
}
