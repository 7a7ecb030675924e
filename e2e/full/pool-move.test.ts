import { expect, test } from "vitest";
import { plays, pooled, runPool } from "../support/local-pool.ts";

test("a channel that streams moves into a pool, and out again", async () => {
  const alone = pooled({ edge: { pool: undefined } });
  const run = runPool({}, { news: alone });
  const [edge] = await run.edges();
  await run.ready();

  run.save({ channels: { news: pooled() } });
  await run.until("the pool to play it", () => plays(edge, "/channels/news"));
  await run.until("its own edge to go", () => run.podsOf("news", "edge").length === 0);

  run.save({ channels: { news: alone } });
  const own = await run.until("an edge of its own", () => run.podsOf("news", "edge")[0]);
  await run.until("that edge to play it", () => plays(own, ""));
  expect(run.statusOf().channels).toBe(0);
  expect(run.podsOf("shops", "edge")).toEqual([edge]);
});
