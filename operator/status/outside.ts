import type { OutsideEdgeCounts } from "../../proto/generated/halocast/v1/report.ts";
import { timestamp } from "../../common/base/wording.ts";
import type { ChannelStatus } from "../api/status.ts";

const LIST = new Intl.ListFormat("en-GB", { type: "disjunction" });

export function outsideStatus(
  counts: OutsideEdgeCounts | undefined,
  isUploadUnreachable: boolean,
): ChannelStatus["outside"] {
  if (!counts?.lans) return undefined;
  const { cone, symmetric, routed, lans, isolatedLans, firstExpiryMs } = counts;
  const advice = [confinementAdvice(counts), isolationAdvice(counts, isUploadUnreachable)].filter(Boolean).join(" ");
  return {
    public: counts.public,
    cone,
    symmetric,
    ...(routed && { routed }),
    lans,
    ...(isolatedLans && { isolatedLans }),
    ...(advice && { advice }),
    firstExpiry: firstExpiryMs > 0 ? timestamp(firstExpiryMs) : undefined,
  };
}

/** Says which sites the public edges cannot feed, and what would change that. */
function confinementAdvice({ lans, confinedLans, public: publicEdges }: OutsideEdgeCounts): string | undefined {
  if (!confinedLans || publicEdges === 0) return undefined;
  return (
    `Public edges cannot feed ${confinedLans} of ${lans} sites, which cannot dial them. ` +
    "To change that, let those sites' firewalls pass TCP to the public edges' --grpc-port."
  );
}

/**
 * Says that peers cannot help the sites that NATs cut off, and what would. It says nothing of a single site, which needs
 * its copy anyway, nor while public edges feed the isolated ones and so no upload is out of reach.
 */
export function isolationAdvice(counts: OutsideEdgeCounts, isUploadUnreachable: boolean): string | undefined {
  const { lans, isolatedLans = 0, untriedPrivateLans = 0, untriedIpv6Lans = 0 } = counts;
  if (isolatedLans === 0 || lans < 2 || (counts.public > 0 && !isUploadUnreachable)) return undefined;
  const supplier =
    counts.public > 0 ? "the cloud sends what the public edges cannot" : "each takes its own copy from the cloud";
  const remedies = [
    untriedIpv6Lans > 0 &&
      `list their IPv6 prefixes in spec.outside.networks (${untriedIpv6Lans} of them have IPv6 that was not tried)`,
    untriedPrivateLans > 0
      ? "list the addresses of a WAN or VPN between the sites in spec.outside.networks"
      : "let the sites' WAN, VPN or IPv6 carry connections between the edges",
    "start the edges with --port-mapping",
    "forward each edge's --grpc-port on its router",
    "add a public edge with a large upload",
  ];
  return (
    `Peers cannot help ${isolatedLans} of ${lans} sites: no other private site can link to them, so ${supplier}. ` +
    `To change that, ${LIST.format(remedies.flatMap((remedy) => remedy || []))}.`
  );
}
