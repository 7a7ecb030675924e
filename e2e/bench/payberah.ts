// Payberah 3.4, with the store off: a flash crowd, half of the swarm failing, churn, and free riders.
import { example, simulate } from "./simulations.ts";
import { atLeast, printRows } from "./targets.ts";

/** The thesis's, and then shorter ones. */
const BUFFERS_S = { "flash-crowd": [15], failure: [15], churn: [15, 10, 7, 5] };

async function descend(name, topology) {
  for (const seconds of BUFFERS_S[name]) {
    const channel = { overlay: { topology }, qos: { latency: `${seconds}s` } };
    const { totals } = await simulate(example(`payberah-${name}`, { channel }));
    console.log(`\nSimulated: ${topology}, ${name}, with a buffer of ${seconds} s`);
    printRows([
      ["edges at 99% continuity, %", totals.wellServed, seconds === 15 && atLeast(99)],
      ["least buffer, s", (totals.leastLatencyMs ?? Infinity) / 1000],
      ["median delay, s", totals.delayMs.median / 1000],
    ]);
    if (totals.wellServed < 99) return;
  }
}

async function rideFree(topology) {
  const { totals } = await simulate(example("payberah-free-riders", { channel: { overlay: { topology } } }));
  console.log(`\nSimulated: ${topology}, 30% free riders`);
  printRows(
    totals.groups.flatMap(({ name, continuity, wellServed }) => [
      [`${name}: continuity, %`, continuity, name === "strong" ? atLeast(99) : undefined],
      [`${name}: edges at 99%, %`, wellServed],
    ]),
  );
}

await Promise.all(
  ["MarketTree", "Mesh"].flatMap((topology) => [
    ...Object.keys(BUFFERS_S).map((name) => descend(name, topology)),
    rideFree(topology),
  ]),
);
