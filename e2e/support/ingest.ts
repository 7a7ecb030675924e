import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { Input } from "../../sidecar/media/ingest/input.ts";
import { scratchFolder } from "./scratch.ts";
import { until } from "./until.ts";

/** One input of a source, in the test's own process and without a swarm. */
export function ingest(url, secret) {
  const secretFolder = secret && scratchFolder();
  const write = (values) =>
    Object.entries(values).forEach(([key, value]) => writeFileSync(join(secretFolder, key), value));
  if (secret) write(secret);
  /** The packets since each interruption. */
  const plays = [[]];
  const sink = { packets: (packets) => plays.at(-1).push(...packets), interrupt: () => plays.push([]) };
  const input = new Input({ url, secretFolder }, { nominalBitrateBps: 1e6 }, sink);
  const stopping = new AbortController();
  const running = input.run(stopping.signal);
  onTestFinished(() => (stopping.abort(), running));
  const explain = () => input.problem;
  return {
    plays,
    secret: write,
    says: (text) => until(text, () => input.problem?.includes(text), { explain }),
    /** Waits for this many more bytes, and returns all since the last interruption. */
    async receive(bytes = 200_000) {
      const count = () => plays.reduce((sum, play) => sum + play.length, 0);
      const wanted = count() + bytes / 188;
      await until(`the stream of ${url}`, () => count() >= wanted, { explain });
      return Buffer.concat(plays.findLast((play) => play.length > 0));
    },
  };
}
