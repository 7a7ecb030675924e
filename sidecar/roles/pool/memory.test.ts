import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { eventually } from "../../../e2e/support/eventually.ts";
import { scratchFolder } from "../../../e2e/support/scratch.ts";
import { emptyMemory } from "../slate.ts";
import { PoolMemory } from "./memory.ts";

test("the channels are read only after a change, and again after a write has failed", async () => {
  const [folder, log] = [scratchFolder(), { warn: vi.fn() }];
  const channels = [{ channel: { name: "news", uid: "u1", registrar: "news:7400" }, memory: emptyMemory() }];
  const [memory, read] = [new PoolMemory(folder, "shops", log), vi.fn(() => channels)];
  const obstacle = join(folder, ".pool.json.new");
  mkdirSync(obstacle);
  memory.keep(read);
  expect(read).not.toHaveBeenCalled();

  memory.markStale();
  memory.keep(read);
  await eventually(() => expect(log.warn).toHaveBeenCalled());
  rmSync(obstacle, { recursive: true });
  await eventually(() => {
    memory.keep(read);
    expect(new PoolMemory(folder, "shops", log).recall()).toEqual(channels);
  });
  memory.keep(read);
  expect(read).toHaveBeenCalledTimes(2);
});
