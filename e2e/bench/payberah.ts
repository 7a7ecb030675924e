// Payberah 3.4, with the store off: a flash crowd, half of the swarm failing, churn, and free riders.
import { example, simulate } from "./simulations.ts";
import { atLeast, printRows } from "./targets.ts";

/** The thesis's, and then shorter ones. */
const BUFFERS_S = [15, 10, 7, 5, 3];

/** The run with the thesis's buffer, and the shortest buffer before the first that fails. */
async function descend(name, topology) {
  let first;
  let shortest = Infinity;
  for (const seconds of BUFFERS_S) {
    const channel = { overlay: { topology }, qos: { latency: `${seconds}s` } };
    const { totals } = await simulate(example(`payberah-${name}`, { channel }));
    first ??= totals;
    if (totals.wellServed < 99) break;
    shortest = seconds;
  }
  console.log(`\nSimulated: ${topology}, ${name}`);
  printRows([
    ["edges at 99% continuity, %", first.wellServed, atLeast(99)],
    ["continuity, %", first.continuity],
    ["median delay, ms", first.delayMs.median],
    ["shortest buffer that holds, s", shortest],
  ]);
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
    ...["flash-crowd", "failure", "churn"].map((name) => descend(name, topology)),
    rideFree(topology),
  ]),
);
