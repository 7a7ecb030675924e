import { expect, onTestFinished, test } from "vitest";
import { LIGHT_BPS, LIGHT_STREAM } from "../support/encoder.ts";
import { expectExact, liveChannel, SECOND, watch } from "../support/fixtures.ts";
import { isAlive } from "../support/local-channel.ts";
import { growth, sum } from "../support/metrics.ts";
import { need } from "../support/tools.ts";

function untilCube(channel, dimension, vertices) {
  return channel.until(`a cube of ${vertices} in dimension ${dimension}`, () => {
    const { overlay, edges } = channel.status;
    return overlay?.dimension === dimension && overlay.vertices === vertices && edges === vertices;
  });
}

test("viewers lose no byte as a cube grows past 16, has an edge at the top stopped, and shrinks", async (context) => {
  need(context, "ffmpeg");
  const { channel, edges, encoder, viewers } = await liveChannel(
    {
      source: { bitrate: LIGHT_BPS },
      overlay: { topology: "Hypercube" },
      edge: { replicas: 14, upload: 1.25 * LIGHT_BPS },
    },
    LIGHT_STREAM,
  );
  await untilCube(channel, 4, 14);
  // The cube grows in steps, because six processes that start at once stall the running edges on two cores.
  for (const replicas of [16, 18, 20]) {
    channel.edit({ edge: { replicas } });
    await channel.until(`${replicas} edges`, () => channel.status.edges === replicas);
  }
  await untilCube(channel, 5, 20);
  const twenty = await channel.edges();
  const all = [...viewers, ...watch(twenty.filter((edge) => !edges.includes(edge)))];
  await expectExact(all, encoder);

  const grown = await growth(twenty, () => viewers[0].receive(4 * SECOND));
  const received = (labels) => grown("halocast_received_bytes_total", labels);
  const needed = sum(received()) - sum(grown("halocast_duplicate_bytes_total"));
  expect(1 - (sum(received()) - sum(received({ from: "edge" }))) / needed).toBeGreaterThanOrEqual(0.88);

  const fromSource = received({ from: "source" });
  const stopped = twenty[fromSource.indexOf(Math.max(...fromSource))];
  const others = (some) => some.filter(({ http }) => http !== stopped.http);
  process.kill(stopped.pid, "SIGSTOP");
  onTestFinished(() => void (isAlive(stopped.pid) && process.kill(stopped.pid, "SIGCONT")));
  await untilCube(channel, 5, 19);
  expect(channel.stderr).toContain(`expelled an edge from forwarding peer="${stopped.name}"`);
  expect(await channel.total("source", "halocast_expulsions_total")).toBeGreaterThan(0);
  await expectExact(others(all), encoder);
  process.kill(stopped.pid, "SIGCONT");
  await untilCube(channel, 5, 20);
  await expectExact(others(all), encoder);

  channel.edit({ edge: { replicas: 14 } });
  await untilCube(channel, 4, 14);
  await expectExact(others(viewers), encoder);
  expect(channel.role("edge")).toEqual(edges);
});
