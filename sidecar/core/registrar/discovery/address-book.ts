import { Contact_Approach, type Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { SourceAddresses } from "../../../../proto/generated/halocast/v1/session.ts";
import { joinAddress, splitAddress } from "../../../../common/base/host-port.ts";
import { approachOf, isRoutedLink, type Position } from "../../../../common/model/reachability.ts";
import { portNameOf } from "../../../../common/model/role.ts";
import { LruMap } from "../../../../common/base/lru-map.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import { siteOf } from "../state/sites.ts";
import type { Tuning } from "../tuning/tuning.ts";

const MAX_RELAYS = 4;
const MAX_ROUTES = 4096;

/** Gives the address at which an outside edge reaches an inner address through a gateway. */
export type RouteThrough = (gateway: string, inner: string) => string;

/** Says how one peer reaches another. */
export class AddressBook {
  readonly #members: MemberTable;
  readonly #tuning: Pick<Tuning, "settings">;
  readonly #routeThrough: RouteThrough | undefined;
  readonly #ownsOutsidePort: boolean;
  /** Sealed routes, by gateway and inner address. Each assignment needs several. */
  readonly #routes = new LruMap<string>(MAX_ROUTES);

  constructor(
    members: MemberTable,
    tuning: Pick<Tuning, "settings">,
    routeThrough?: RouteThrough,
    ownsOutsidePort = false,
  ) {
    this.#ownsOutsidePort = ownsOutsidePort;
    this.#routeThrough = routeThrough;
    this.#members = members;
    this.#tuning = tuning;
  }

  /** A member's NAT and LAN. The source, and a cloud pod that has an outside address, can be reached from anywhere. */
  positionOf(member: Member): Position {
    const isPublic = member.role === "source" || (member.role !== "edge" && this.#publicAddress(member) !== "");
    return isPublic ? { nat: "public", lan: "" } : member.position;
  }

  /** A parent's contact for its child, which opens the link and counts what crosses zones. */
  parentFor(child: Member, parent: Member): Contact {
    const { zone } = siteOf(parent, this.#tuning.settings);
    const contact = zone ? { ...this.childFor(child, parent), zone } : this.childFor(child, parent);
    if (contact.approach === Contact_Approach.DIRECT) return contact;
    const relays = (parent.heartbeat?.relays.slice(0, MAX_RELAYS) ?? []).flatMap((id) => {
      const relay = this.#members.byId(id);
      return relay?.position.nat === "public" && relay !== child ? [this.publicContactOf(relay)] : [];
    });
    return { ...contact, relays };
  }

  /** A child's contact for its parent, which may have to dial it or punch to it. Addresses on a LAN stay on that LAN. */
  childFor(parent: Member, child: Member): Contact {
    if (parent.position.lan === child.position.lan) return child.contact;
    const approach = approachOf(this.positionOf(parent), this.positionOf(child));
    const isRouted = isRoutedLink(parent.position, child.position);
    const address = (isRouted && child.position.networkAddress) || this.#publicAddress(child);
    const contact = { ...child.contact, approach, address: approach === Contact_Approach.REVERSAL ? "" : address };
    return isRouted ? { ...contact, isRouted } : contact;
  }

  /** An outside edge's contact, with its public address. */
  publicContactOf(member: Member): Contact {
    return { ...member.contact, address: this.#publicAddress(member) };
  }

  /**
   * The sources' addresses for an outside edge. Without a gateway all have one, which the edge tries until it finds a
   * standby. If that is the active source's own port, the edge is told of no standby, since every try would be in vain.
   */
  sourcesFromOutside({ active, standbys }: SourceAddresses): SourceAddresses {
    const { source: shared = "" } = this.#tuning.settings.outsideAddresses;
    const outside = (inner: string): string => this.#throughGateway(inner) ?? shared;
    const reachable = standbys.map(outside).filter((address) => !this.#ownsOutsidePort || address !== shared);
    return { active: outside(active), standbys: [...new Set(reachable)] };
  }

  /** An edge's public address is where its session comes from, so it cannot have others dial a host of its choosing. */
  #publicAddress({ role, host, contact, position }: Member): string {
    if (role === "edge") return joinAddress(host, position.mappedPort ?? splitAddress(contact.address).port);
    const routed = role === "portal" ? undefined : this.#throughGateway(contact.address);
    return routed ?? this.#tuning.settings.outsideAddresses[portNameOf(role, contact.id)] ?? "";
  }

  #throughGateway(inner: string): string | undefined {
    const { gateway } = this.#tuning.settings.outsideAddresses;
    if (!gateway || !this.#routeThrough) return undefined;
    const key = `${gateway} ${inner}`;
    if (!this.#routes.has(key)) this.#routes.set(key, this.#routeThrough(gateway, inner));
    return this.#routes.get(key);
  }
}
