import { once, setMaxListeners } from "node:events";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { Neighbour, NatDiscoveryRequest } from "../../../proto/generated/halocast/v1/nat.ts";
import { NatTesterClient } from "../../../proto/generated/halocast/v1/services.ts";
import { scopeOf } from "../../../common/process/address-scope.ts";
import { splitAddress } from "../../../common/base/host-port.ts";
import type { OutsideNat } from "../../../common/model/reachability.ts";
import type { Connections } from "../../grpc/connections.ts";
import { dial } from "../../../common/grpc/dial.ts";
import type { Endpoint } from "../../grpc/endpoint.ts";
import { ask } from "../../../common/grpc/client.ts";
import { lookIn, type Mirror } from "../links/binding.ts";
import { vetted } from "../links/rendezvous.ts";

/** Time for three connections, one after another. The edge has the stream meanwhile, from public parents. */
const TEST_MS = 2500;

export interface ScoutHost {
  readonly endpoint: Endpoint;
  readonly connections: Connections;
  readonly source: Contact;
}

/** Finds out what NAT an edge is behind; and which LAN it is on, if it reaches a neighbour. */
export async function scout(
  host: ScoutHost,
  record: Contact,
  { testers, neighbours }: NatDiscoveryRequest,
): Promise<{ nat: OutsideNat; lan: string | undefined }> {
  const signal = AbortSignal.timeout(TEST_MS);
  // Each neighbour and tester waits on it.
  setMaxListeners(0, signal);
  const [isPublic, isCone, lan] = await Promise.all([
    isKnockedAt(host, record, testers, signal),
    mapsAlike(host, record, testers, signal),
    lanAmong(host, neighbours, signal),
  ]);
  return { nat: isPublic ? "public" : isCone ? "cone" : "symmetric", lan };
}

/**
 * Payberah's NAT type identification (algorithm 7). Over UDP he must also compare addresses, since a stranger's packet
 * may ride on a mapping. Nothing goes out from a TCP port that listens, so here a knock is proof enough, and an edge
 * behind a forwarded port counts as public.
 */
async function isKnockedAt(
  host: ScoutHost,
  record: Contact,
  testers: Contact[],
  signal: AbortSignal,
): Promise<boolean> {
  for (const tester of testers.length >= 2 ? testers : [...testers, host.source]) {
    host.connections
      .use(tester, (wire) => ask(TEST_MS, (...rest) => wire.client(NatTesterClient).match({ record }, ...rest)))
      .catch(() => undefined);
  }
  const isOpenWorld = scopeOf(splitAddress(record.address).host) === "public";
  while (!signal.aborted) {
    const [from] = (await once(host.endpoint, "knock", { signal }).catch(() => [])) as [string?];
    // A knock from its own LAN proves nothing.
    if (from !== undefined && (!isOpenWorld || scopeOf(from) === "public")) return true;
  }
  return false;
}

/** Whether one local port looks the same from two places (RFC 5382). With only one, it must have been kept as it is. */
async function mapsAlike(
  { endpoint, source }: ScoutHost,
  record: Contact,
  testers: Mirror[],
  signal: AbortSignal,
): Promise<boolean> {
  const first = await lookIn(endpoint, source, 0, signal).catch(() => undefined);
  if (!first) return false;
  const looks = await Promise.allSettled(testers.map((tester) => lookIn(endpoint, tester, first.localPort, signal)));
  const others = looks.flatMap((look) => (look.status === "fulfilled" ? look.value : []));
  for (const mapping of [first, ...others]) mapping.release();
  if (first.host !== splitAddress(record.address).host) return false;
  return others.length > 0
    ? others.some(({ host, port }) => host === first.host && port === first.port)
    : first.port === first.localPort;
}

/** Shops often have the same private addresses, so only a handshake shows that a neighbour is the one that was meant. */
async function lanAmong(
  { endpoint }: ScoutHost,
  neighbours: Neighbour[],
  signal: AbortSignal,
): Promise<string | undefined> {
  const tries = neighbours.map(async ({ contact, lan }) => {
    if (!contact) return undefined;
    (await endpoint.secure(await dial(vetted(contact), signal), contact, "mirror", signal)).destroy();
    return lan;
  });
  return (await Promise.all(tries.map((one) => one.catch(() => undefined)))).find((lan) => lan !== undefined);
}
