import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { SAMPLE } from "../../sidecar/media/testing/streams.ts";
import { LocalChannel } from "../support/local-channel.ts";
import { scratchFolder } from "../support/scratch.ts";
import { until } from "../support/until.ts";

test("a source that hangs shows in /streamz, the metric and the status, and a lack of input is told from it", async () => {
  const file = join(scratchFolder(), "clip.ts");
  writeFileSync(file, SAMPLE);
  const channel = new LocalChannel({ source: { url: `file:${file}` } });
  onTestFinished(() => channel.stop());
  const [edge] = await channel.edges();
  const probe = async (path) => {
    const response = await fetch(edge.http + path);
    return `${response.status} ${await response.text()}`;
  };
  const answers = (start) => until(start, async () => (await probe("/streamz")).startsWith(start));
  const seconds = (state) => channel.total("edge", "halocast_playout_seconds_total", { state });
  const qosIs = (reason) => channel.until(reason, () => channel.condition("QoSMet").reason === reason);
  await answers("200");
  await channel.until("availability", () => channel.status.availability > 0);

  const [source] = channel.role("source");
  const stalledBefore = await seconds("stalled");
  process.kill(source.pid, "SIGSTOP");
  try {
    await answers("503 stalled");
    await qosIs("SourceDown");
    expect(channel.status.availability).toBe(0);
    expect(channel.condition("Ready").message).toContain("no answer within 2 s");
    expect(channel.stderr).toContain("a call to the registrar failed: no answer within 2 s");
    expect(await seconds("stalled")).toBeGreaterThanOrEqual(stalledBefore + 4);
    expect(await probe("/readyz")).toBe("200 OK");
  } finally {
    process.kill(source.pid, "SIGCONT");
  }
  await answers("200");

  rmSync(file);
  await channel.says("No input");
  await answers("503 no_input");
  await qosIs("NoBlocks");
  expect([channel.status.availability, (await seconds("no_input")) > 0]).toEqual([undefined, true]);
});
