import { expect, onTestFinished, test } from "vitest";
import { playStrictly } from "../../support/strict-player.ts";
import { until } from "../../support/until.ts";
import { ClusterChannel, isReady } from "../support/cluster-channel.ts";
import { apply, get, kubectl, scriptPod, uids, workers } from "../support/kubectl.ts";

/** Runs a strict player with low latency and one without, and logs how they fare. */
const PLAYERS = `${playStrictly}
  const url = process.env.HALOCAST_EDGE_URL;
  const players = [{ reloads: 0 }, { reloads: 0 }];
  setInterval(() => console.log(JSON.stringify(players)), 500);
  (async () => {
    // The Service leads nowhere until this node has its rules.
    const ask = () => fetch(url + "/live.m3u8", { signal: AbortSignal.timeout(5000) }).catch(() => undefined);
    while (!(await ask())?.ok) await require("timers/promises").setTimeout(200);
    players.forEach((seen, index) => playStrictly(url, index === 1, seen));
  })();`;

/** Starts players on every node. The result waits until each has reloaded a few more times, without a fault so far. */
async function playersOf(channel) {
  const name = `${channel}-players`;
  const labels = { app: name };
  const spec = scriptPod(PLAYERS, { env: [{ name: "HALOCAST_EDGE_URL", value: `http://${channel}-edge:8080` }] });
  onTestFinished(() => kubectl("delete", "daemonset", name));
  await apply({
    apiVersion: "apps/v1",
    kind: "DaemonSet",
    metadata: { name },
    spec: { selector: { matchLabels: labels }, template: { metadata: { labels }, spec } },
  });
  await kubectl("rollout", "status", `daemonset/${name}`, "--timeout=150s");
  const { items } = await get("pods", "--selector", `app=${name}`);
  expect(items).not.toEqual([]);
  const lastOf = ({ metadata }) => until("a log", () => kubectl("logs", metadata.name, "--tail=1")).then(JSON.parse);
  const read = async () => (await Promise.all(items.map(lastOf))).flat();
  return async () => {
    const before = await read();
    const havePlayed = async () => {
      const players = await read();
      expect(players.flatMap(({ fault }) => fault ?? [])).toEqual([]);
      return players.every(({ reloads }, index) => reloads >= before[index].reloads + 5);
    };
    await until("five reloads", havePlayed, { everyMs: 500 });
  };
}

test.for([
  ["one on each node", "hls-nodes", undefined],
  ["a number of them", "hls-replicas", 2],
])("no request of an HLS player fails while the edges roll, with %s", async ([, name, replicas]) => {
  const channel = await new ClusterChannel(name).apply({ edge: { replicas, upload: "2M" } });
  const wanted = replicas ?? (await workers()).length;
  await channel.until("every edge", (status) => isReady(status) && status.edges === wanted);
  const playOn = await playersOf(name);
  await playOn();
  const old = uids(await channel.pods("edge"));

  await channel.patch({ edge: { podTemplate: { metadata: { annotations: { "example.com/roll": "1" } } } } });
  const isRolled = async ({ Reconciling }) =>
    !Reconciling && !uids(await channel.pods("edge")).some((uid) => old.includes(uid));
  await channel.until("the end of the rollout", isRolled);
  await playOn();
});
