export async function scrape(http) {
  return parseMetrics(await (await fetch(`${http}/metrics`)).text());
}

/** `sum` adds up the series that have the given labels, and throws if there is none. */
export function parseMetrics(text) {
  const series = [...text.matchAll(/^(\w+)\{(.*)\} (\S+)$/gm)].map(([, name, labels, value]) => ({
    name,
    labels: Object.fromEntries([...labels.matchAll(/(\w+)="(.*?)"/g)].map((pair) => pair.slice(1))),
    value: Number(value),
  }));
  const sum = (name, labels = {}) => {
    const wanted = Object.entries(labels);
    const found = series.filter(
      (one) => one.name === name && wanted.every(([key, value]) => one.labels[key] === value),
    );
    if (found.length === 0) throw new Error(`There is no ${name} ${JSON.stringify(labels)}`);
    return found.reduce((total, { value }) => total + value, 0);
  };
  return { text, series, sum };
}

/** The counts that continuity and cloud bytes are made from, over some edges' metrics. */
export function edgeCounts(edges) {
  const total = (name, labels) => edges.reduce((sum, metrics) => sum + metrics.sum(name, labels), 0);
  const received = total("halocast_received_bytes_total");
  const duplicates = total("halocast_duplicate_bytes_total");
  return {
    seconds: performance.now() / 1000,
    needed: received - duplicates,
    cloud: received - total("halocast_received_bytes_total", { from: "edge" }),
    duplicates,
    blocks: total("halocast_blocks_total"),
    onTime: total("halocast_blocks_total", { outcome: "on_time" }),
    delaySeconds: total("halocast_block_delay_seconds_sum"),
    cpuSeconds: total("process_cpu_seconds_total"),
  };
}

/** The difference between two readings of those counts. */
export function between(first, last) {
  return Object.fromEntries(Object.keys(last.counts).map((name) => [name, last.counts[name] - first.counts[name]]));
}

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** Returns what gives, for a metric, how much it grew on each pod during `wait`. */
export async function growth(pods, wait) {
  const read = () => Promise.all(pods.map(({ http }) => scrape(http)));
  const before = await read();
  await wait();
  const after = await read();
  return (name, labels) => after.map((metrics, index) => metrics.sum(name, labels) - before[index].sum(name, labels));
}

/** The share of some edges' bytes that each role supplied, from their `growth`. */
export function supply(grown) {
  const received = (labels) => sum(grown("halocast_received_bytes_total", labels));
  const roles = ["source", "edge", "angel", "helper", "store"];
  return Object.fromEntries(roles.map((from) => [from, received({ from }) / received()]));
}
