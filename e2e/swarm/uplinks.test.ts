import { expect, test } from "vitest";
import { streams } from "../support/audience.ts";
import { runIsolated } from "../support/namespaces.ts";
import { need } from "../support/tools.ts";
import { IS_FULL } from "../support/matrix.ts";

async function run(context, options) {
  need(context, "ffmpeg", "unshare", "ip", "tc");
  const outcome = await runIsolated(new URL("./uplinks-inside.ts", import.meta.url), options);
  context.onTestFailed(() => console.error(outcome.log.map((line) => JSON.stringify(line)).join("\n")));
  return outcome;
}

test("on links that tc limits, edges that declare double are found out, and no viewer loses a byte", async (context) => {
  const uploads = [0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 1.2, 1.2].map(streams);
  const { edges, log } = await run(context, {
    trial: "overstated",
    uploads,
    linkBps: streams(0.6),
    topology: "MultiTree",
  });
  for (const peer of ["edge-6", "edge-7"])
    expect(log).toContainEqual(expect.objectContaining({ msg: "measured an edge's uplink", peer }));
  expect(edges.map(({ verdict }) => verdict)).toEqual(uploads.map(() => "exact"));
});

test.for(IS_FULL ? ["MultiTree", "Hypercube"] : ["MultiTree"])(
  "in a %s, a parent whose link falls to a trickle is replaced, and the log names the link",
  async (topology, context) => {
    const uploads = Array(8).fill(streams(1.3));
    const { edges, limited, log } = await run(context, { trial: "trickle", uploads, linkBps: streams(0.15), topology });
    const child = expect.stringMatching(/^edge-/);
    expect(log).toContainEqual(expect.objectContaining({ msg: "gave up a slow link", parent: limited, child }));
    const others = edges.filter(({ name }) => name !== limited);
    expect(others.map(({ verdict }) => verdict)).toEqual(Array(7).fill("exact"));
  },
);
