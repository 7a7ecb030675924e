// An edge that passes the stream to 16 children, against a bare grpc-js relay of the same messages at the same time.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { scrape, sum } from "../support/metrics.ts";
import { startOneEdge } from "./one-edge.ts";
import { serve } from "./rivals/bare-stream.js";
import { forkRival } from "./rivals/fork.ts";
import { cutAsSource } from "./signed-blocks.ts";
import { atLeast, printRows } from "./targets.ts";
import { cpuSeconds, during, scoped } from "./usage.ts";

const CHILDREN = 16;
const BITRATE_BPS = 4e6;
/** V8 is still compiling after 30 s, which a live event does not pay for. */
const WARM_UP_MS = 90_000;
const MEASURE_MS = 30_000;

await scoped(async (defer) => {
  const { ca, key, cert } = (await (await Credentials.create()).identity("relay", "edge")).tlsOptions;
  const tls = { ca, key, cert };
  const upstream = await serve(tls);
  defer(upstream.stop);
  const startRelay = async ({ port }) => {
    const child = forkRival("bare-relay.js", defer);
    const ask = async (message) => (child.send(message), (await once(child, "message"))[0]);
    return { pid: child.pid, port: await ask({ upstream: port, tls }), received: () => ask({}) };
  };
  const relay = await startRelay(upstream);
  // Its children are processes, as the edge's are, since a sender pays for each one that it wakes.
  const children = [];
  while (children.length < CHILDREN) children.push(await startRelay(relay));

  const cut = cutAsSource(BITRATE_BPS, (message) => upstream.send(Buffer.from(message)));
  const disturb = (datagram) => (cut(datagram), [datagram]);
  const { edge } = await startOneEdge({ bitrateBps: BITRATE_BPS, children: CHILDREN, disturb }, defer);
  await sleep(WARM_UP_MS);
  const span = await during(MEASURE_MS, async () => ({
    ourBytes: (await scrape(edge.http)).sum("halocast_sent_bytes_total"),
    ourCpu: cpuSeconds(edge.pid),
    theirBytes: sum(await Promise.all(children.map(({ received }) => received()))),
    theirCpu: cpuSeconds(relay.pid),
  }));
  const [halocast, rival] = [span.ourBytes / span.ourCpu, span.theirBytes / span.theirCpu];
  const copies = (bytes) => (8 * bytes) / span.seconds / BITRATE_BPS;
  console.log(`\nMeasured: an edge and a bare grpc-js relay, with ${CHILDREN} children each`);
  printRows([
    ["Halocast, MB a CPU-second", halocast / 1e6],
    ["  copies sent", copies(span.ourBytes), atLeast(0.98 * CHILDREN)],
    ["grpc-js, MB a CPU-second", rival / 1e6],
    ["  copies sent", copies(span.theirBytes), atLeast(0.98 * CHILDREN)],
    ["ratio", halocast / rival, atLeast(0.75)],
  ]);
});
