import type { OutsideEdgeCounts } from "../../../../proto/generated/halocast/v1/report.ts";
import { SetMap } from "../../../../common/base/set-map.ts";
import { invitationEndOf } from "../../../../common/model/credential.ts";
import { eachNat } from "../../../../common/model/reachability.ts";
import { kindOfHost, LISTED, type AddressRealms, type Offer } from "./address-realms.ts";

/** Counts the outside edges by kind, and the LANs that NATs cut off from every other private site. */
export function countOutside(edges: readonly Offer[], realms: AddressRealms): OutsideEdgeCounts {
  const counts = eachNat(() => 0);
  const lansByNetwork = new SetMap<string, string>();
  let firstExpiryMs = Infinity;
  for (const { member } of edges) {
    const { nat, lan, network } = member.position;
    firstExpiryMs = Math.min(firstExpiryMs, invitationEndOf(member.credential) || Infinity);
    counts[nat]++;
    if (network) lansByNetwork.add(network, lan);
  }
  const isolated = edges.filter(({ member: { position } }) =>
    position.network ? lansByNetwork.get(position.network).size < 2 : position.nat === "symmetric",
  );
  const untried = (kind: string): Offer[] =>
    isolated.filter(({ member, hosts }) =>
      hosts.some((host) => kindOfHost(host) === kind && realms.of(member, host) !== LISTED),
    );
  const confinedLans = countLans(edges.filter(({ member }) => member.position.isConfined));
  return {
    ...(confinedLans > 0 && { confinedLans }),
    public: counts.public,
    cone: counts.cone,
    symmetric: counts.symmetric,
    routed: counts.routed,
    lans: countLans(edges),
    isolatedLans: countLans(isolated),
    untriedPrivateLans: countLans(untried("private")),
    untriedIpv6Lans: countLans(untried("ipv6")),
    firstExpiryMs: firstExpiryMs === Infinity ? 0 : firstExpiryMs,
  };
}

function countLans(edges: readonly Offer[]): number {
  return new Set(edges.map(({ member }) => member.position.lan)).size;
}
