import type { Settings } from "../../../proto/generated/halocast/v1/report.ts";
import { isAddress } from "../../../common/base/host-port.ts";
import { MAX_REVOKED } from "../../../common/model/channel-limits.ts";
import { MAX_REWIND_MS } from "../../../common/model/rewind.ts";
import { ROLES } from "../../../common/model/role.ts";
import type { Topologies } from "../../../topologies/contract/topology.ts";
import { siteProblem } from "./state/sites.ts";

/** Why settings from the wire cannot be used. The StreamChannel schema is stricter, and tells users what to write. */
export function settingsProblem(settings: Settings, topologies: Topologies): string | undefined {
  const { topology, stripes, latencyMs, nominalBitrateBps, targetDurationMs, uploadBps, draining } = settings;
  const ranges: [string, number | undefined, number, number][] = [
    ["stripes", stripes, 0, 64],
    ["latencyMs", latencyMs, 100, 60_000],
    ["nominalBitrateBps", nominalBitrateBps, 1e3, 1e9],
    ["targetDurationMs", targetDurationMs, 0, 30_000],
    ["partDurationMs", settings.partDurationMs ?? 100, 100, 360],
    ["rewindMs", settings.rewindMs ?? 0, 0, MAX_REWIND_MS],
    ["onDemand.lingerMs", settings.onDemand?.lingerMs ?? 0, 0, 3_600_000],
    ["certificateLifetimeMs", settings.certificateLifetimeMs, 1000, 31 * 86_400_000],
    // A portal feeds no peers, and so has no upload.
    ...ROLES.filter((role) => role !== "portal").map((role): [string, number | undefined, number, number] => [
      `uploadBps.${role}`,
      uploadBps[role],
      0,
      1e12,
    ]),
  ];
  for (const [name, value = NaN, least, most] of ranges) {
    if (!(value >= least && value <= most)) return `${name} must be from ${least} to ${most}`;
  }
  if (!Array.isArray(draining)) return "draining must be a list";
  if (!Array.isArray(settings.pushes) || settings.pushes.length > 64) return "pushes must be a list of up to 64";
  // A channel in a pool has the pool's revocations as well as its own.
  if (!Array.isArray(settings.revoked) || settings.revoked.length > 2 * MAX_REVOKED)
    return `revoked must be a list of up to ${2 * MAX_REVOKED}`;
  if (!Object.values(settings.outsideAddresses).every(isAddress)) return "an outside address is not host:port";
  const { addresses = [], replicas = 1 } = settings.sources ?? {};
  if (!Array.isArray(addresses) || !addresses.every(isAddress)) return "a source's address is not host:port";
  if (replicas !== 1 && replicas !== 2) return "sources.replicas must be 1 or 2";
  const { sites = [], trustedProxies = [], embedders = [] } = settings.portal ?? {};
  if (
    ![sites, trustedProxies, embedders].every(Array.isArray) ||
    !sites.every(({ networks, url }) => Array.isArray(networks) && typeof url === "string")
  )
    return "the portal's sites, networks, proxies and embedders must be lists, and each site's url a text";
  const badSite = Object.values(settings.nodes?.sites ?? {})
    .map(siteProblem)
    .find(Boolean);
  if (badSite) return badSite;
  return topologies.has(topology) ? undefined : "the topology is unknown to this version of the source";
}
