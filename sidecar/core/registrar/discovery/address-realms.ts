import { splitAddress } from "../../../../common/base/host-port.ts";
import { NetworkTable, parseAddress } from "../../../../common/model/networks.ts";
import { MAX_TRIAL_PATHS } from "../../../../common/model/routed-network.ts";
import type { Member } from "../state/member-table.ts";

/** The realm of the addresses that the channel lists. */
export const LISTED = "listed";

const KINDS = new NetworkTable<"private" | "ipv6">([
  ...["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "fc00::/7"].map(
    (range) => [range, "private"] as const,
  ),
  ["2000::/3", "ipv6"],
]);

/** An edge, and the addresses at which it says that other sites might reach it. */
export interface Offer {
  readonly member: Member;
  readonly hosts: readonly string[];
}

/** Whether an address is a private one or a global IPv6 one. No other can be in a routed network. */
export function kindOfHost(host: string): "private" | "ipv6" | undefined {
  return KINDS.find(host);
}

/**
 * Says which edges may be told to dial an address that an edge claims to have. They are the address's realm. A claim
 * cannot be checked without a dial, so it reaches only the edges behind the same public address, as a claim of a LAN
 * does, unless the channel lists the address in `spec.outside.networks`.
 */
export class AddressRealms {
  readonly ranges: readonly string[];
  readonly #listed: NetworkTable<true>;

  constructor(ranges: readonly string[]) {
    this.ranges = ranges;
    this.#listed = new NetworkTable(ranges.map((range) => [range, true] as const));
  }

  of(member: Member, host: string): string {
    return this.#listed.find(host) ? LISTED : member.host;
  }

  /** The pairs of addresses that two edges may try, with IPv6 first, because it puts no load on a company's WAN. */
  pathsBetween(a: Offer, b: Offer): [string, string][] {
    if (a.member.position.lan === b.member.position.lan) return [];
    const paths = a.hosts.flatMap((own) => b.hosts.map((other): [string, string] => [own, other]));
    return paths
      .filter(([own, other]) => isIpv6(own) === isIpv6(other) && this.of(a.member, own) === this.of(b.member, other))
      .filter(([own, other]) => !isLocalTo(a, other) && !isLocalTo(b, own))
      .sort((x, y) => Number(isIpv6(y[0])) - Number(isIpv6(x[0])) || Number(distanceOf(x) - distanceOf(y)))
      .slice(0, MAX_TRIAL_PATHS);
  }
}

function isIpv6(host: string): boolean {
  return host.includes(":");
}

/** Sites reuse private addresses. A dial to one that is in the edge's own /24 would reach some machine at its own site. */
function isLocalTo({ member, hosts }: Offer, host: string): boolean {
  const subnetOf = (address: string): string => address.replace(/\.\d+$/, "");
  return hosts.includes(host) || subnetOf(splitAddress(member.contact.address).host) === subnetOf(host);
}

/** Addresses with a longer common prefix are nearer, and more likely to be in one network. */
function distanceOf([own, other]: readonly [string, string]): bigint {
  return (parseAddress(own) ?? 0n) ^ (parseAddress(other) ?? 0n);
}
