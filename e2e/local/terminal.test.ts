import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { CLI } from "../support/local-channel.ts";
import { scratchFolder } from "../support/scratch.ts";
import { need, output } from "../support/tools.ts";
import { until } from "../support/until.ts";

test("in a terminal, one summary is redrawn in place with one link", async (context) => {
  need(context, "tmux");
  const socket = join(scratchFolder(), "tmux");
  const tmux = (...args) => output("tmux", ["-S", socket, ...args]);
  await tmux("new-session", "-d", "-x", "80", "-y", "24", process.execPath, CLI, "run", "-f", "examples/sample.yaml");
  onTestFinished(() => tmux("send-keys", "C-c"));
  const screen = await until("a full view", async () => {
    const text = await tmux("capture-pane", "-p", "-S", "-");
    return /Streaming[^]*^6 +0 +0 +\d+k +[\d.]+%/m.test(text) && text;
  });
  expect(screen.match(/Halocast {2}sample/g)).toHaveLength(1);
  expect(screen.match(/.*http:.*/g)).toEqual([expect.stringMatching(/^Watch at http:\/\/127\.0\.0\.1:\d+\/$/)]);
});
