// What a roster of 5,000 edges costs: the real pool registrar and the real keeper, with gRPC over TLS between them. The
// edges are scripted heartbeats, and the keeper's clock is virtual.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setImmediate } from "node:timers/promises";
import { seededRandom } from "../../common/base/random.ts";
import { Credentials } from "../../common/identity/testing/credentials.ts";
import { MAX_PEERS } from "../../common/model/channel-limits.ts";
import { readChanges } from "../../operator/controller/roster-client.ts";
import { RosterKeeper } from "../../operator/roster/keeper.ts";
import { rosterFolders } from "../../operator/runtimes/local/folder-stores.ts";
import { PoolRegistrar } from "../../sidecar/core/pool/pool-registrar.ts";
import { played } from "../../sidecar/core/testing/roster.ts";
import { poolSettingsWith } from "../../sidecar/core/testing/settings.ts";
import { Endpoint } from "../../sidecar/grpc/endpoint.ts";
import { serveRoster } from "../../sidecar/grpc/roster-server.ts";
import { atLeast, atMost, printRows, under } from "./targets.ts";

const LOST = 300;
const random = seededRandom(1);
const digits = (count) => Array.from({ length: count }, () => Math.floor(16 * random()).toString(16)).join("");
const octet = () => Math.floor(256 * random());
const channels = Array.from({ length: 20 }, (_, index) => ({
  name: `channel-${index}`,
  uid: "u",
  registrar: "a:1",
  outsideRegistrar: "a:1",
}));
const shops = Array.from({ length: MAX_PEERS }, (_, session) => {
  const [invitation, plays] = [`t${digits(12)}`, [0, 10].map((first) => played(`channel-${first + (octet() % 10)}`))];
  const credential = {
    id: `shop-${digits(6)}@${invitation}`,
    key: "",
    invitation,
    maxUses: 1,
    zone: `site-${session}`,
    invitedUntilMs: 0,
  };
  const heartbeat = { state: { version: "1.2.0", nat: "symmetric", plays }, node: "", isLeaving: false, unjoined: [] };
  return { session, heartbeat, origin: { credential, host: `10.${octet()}.${octet()}.${octet()}` } };
});

let nowMs = Date.now();
const registrar = new PoolRegistrar(poolSettingsWith({ admitsOutside: true, channels }), 1, nowMs);
const credentials = await Credentials.create();
const authority = await credentials.root.authority(1);
const endpoint = new Endpoint(await credentials.identity("registrar", "source"), () => undefined);
serveRoster(endpoint, (cursor) => registrar.roster.changes(cursor, nowMs));
const address = `127.0.0.1:${await endpoint.listen("127.0.0.1", 0)}`;

const folder = mkdtempSync(join(tmpdir(), "halocast-"));
const stores = rosterFolders(folder, "shops");
let counts, pending, status;
const write = (bytes) => (counts.writes++, (counts.bytes = bytes.length), (pending = stores.roster.write(bytes)));
const keeper = new RosterKeeper(
  { ...stores, roster: { ...stores.roster, intervalMs: 60_000, write }, refreshMs: Infinity },
  console.warn,
);
const changes = (after) =>
  (pending = readChanges(address, authority, after).then((read) => ((counts.entries += read.entries.length), read)));

/** Runs a pass each second, while these shops send heartbeats. */
async function run(seconds, living) {
  counts = { entries: 0, writes: 0, bytes: 0, events: 0, registrarMs: 0, operatorMs: 0 };
  const timed = (name, work) => {
    const before = process.cpuUsage();
    const result = work();
    const { user, system } = process.cpuUsage(before);
    counts[name] += (user + system) / 1000 / seconds;
    return result;
  };
  for (let second = 0; second < seconds; second++, nowMs += 1000) {
    for (const { session, origin, heartbeat } of living) registrar.hear(session, origin, heartbeat, nowMs);
    timed("registrarMs", () => registrar.advance(nowMs));
    const inputs = {
      registrar: { cursor: registrar.roster.cursor, changes },
      pods: [],
      revoked: [],
      before: status,
      nowMs,
    };
    const noted = timed("operatorMs", () => keeper.note(inputs));
    status = noted.status;
    counts.events += noted.events.length;
    await pending;
    await setImmediate();
  }
  return counts;
}

console.log(`\nA roster of ${MAX_PEERS} edges, each with its own site and invitation, and two of 20 channels`);
const joined = await run(30, shops);
const settled = await run(120, shops);
const outage = await run(60, shops.slice(LOST));
printRows([
  ["edges read at the start", joined.entries, atLeast(MAX_PEERS)],
  ["stored KiB", joined.bytes / 1024, under(1024)],
  ["settled: entries read", settled.entries, atMost(0)],
  ["settled: writes", settled.writes, atMost(0)],
  ["settled: registrar CPU, ms a second", settled.registrarMs],
  ["settled: operator CPU, ms a second", settled.operatorMs],
  [`${LOST} go: listed as lost`, status.lost, atLeast(LOST)],
  [`${LOST} go: entries read`, outage.entries, atMost(LOST)],
  [`${LOST} go: writes`, outage.writes, atMost(2)],
  [`${LOST} go: Events`, outage.events, atMost(1)],
]);
endpoint.close();
rmSync(folder, { recursive: true });
