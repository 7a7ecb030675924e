import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { NatStatus, Neighbour } from "../../../../proto/generated/halocast/v1/nat.ts";
import type { NetworkTrialResult } from "../../../../proto/generated/halocast/v1/network.ts";
import type { OutsideEdgeCounts } from "../../../../proto/generated/halocast/v1/report.ts";
import { joinAddress, splitAddress } from "../../../../common/base/host-port.ts";
import { OrderedSet } from "../../../../common/base/ordered-set.ts";
import type { Random } from "../../../../common/base/random.ts";
import { SetMap } from "../../../../common/base/set-map.ts";
import { TokenBucket } from "../../../../common/base/token-bucket.ts";
import { isTestedNat, TESTERS, type TestedNat } from "../../../../common/model/reachability.ts";
import { MAX_OFFERED_HOSTS } from "../../../../common/model/routed-network.ts";
import type { Member, MemberPosition, MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import type { Tuning } from "../tuning/tuning.ts";
import type { AddressBook } from "./address-book.ts";
import { AddressRealms, kindOfHost } from "./address-realms.ts";
import { NetworkTrials } from "./network-trials.ts";
import { countOutside } from "./outside-counts.ts";
import { LIST_REQUESTS } from "./peer-lists.ts";
import type { SignRecord } from "./peer-records.ts";

/** Behind a carrier's NAT, one public address has many LANs. */
const MAX_NEIGHBOURS = 16;
/** The name of a LAN or of a routed network. */
const NAME = /^[\w.@-]{1,100}$/;
const PEER_LIST_SIZE = 10;
/**
 * Limits an edge's changes of position, since each gives the edge, and perhaps its whole LAN, new parents.
 * An edge tests its NAT twice, and may then find that it cannot punch or is confined, or find a routed network.
 */
const MOVES = { burst: 3, perSecond: 1 / 60 };

interface OutsideEdge {
  /** What the edge last said. Its position follows that, unless the edge is in `#pending`. */
  status: NatStatus;
  /** The LAN as the edge names it, and the addresses that it offers for trials. */
  lan: string;
  hosts: readonly string[];
  readonly neighbours: Neighbour[];
  /** The edge's public contact, once it has been signed. */
  signed?: Contact | undefined;
  readonly listRequests: TokenBucket;
  moves: TokenBucket;
}

interface Deps {
  readonly members: MemberTable;
  readonly outbox: Outbox;
  readonly addressBook: AddressBook;
  readonly signRecord: SignRecord;
  readonly tuning: Pick<Tuning, "settings">;
  readonly random: Random;
  readonly holdsTrials: boolean;
}

/** Keeps track of each outside edge's NAT, LAN and routed network, and gives the edge the peers that it needs to discover them. */
export class OutsideEdges {
  readonly #deps: Deps;
  readonly #all = new Map<Member, OutsideEdge>();
  readonly #byHost = new SetMap<string, Member>();
  readonly #public = new OrderedSet<Member>();
  /** The edges whose position does not yet follow their status. */
  readonly #pending = new Set<Member>();
  readonly #trials: NetworkTrials;
  #realms: AddressRealms;

  constructor(deps: Deps) {
    this.#deps = deps;
    this.#trials = new NetworkTrials(deps.outbox, deps.random);
    this.#realms = new AddressRealms(deps.tuning.settings.listedNetworks?.ranges ?? []);
  }

  get counts(): OutsideEdgeCounts {
    const offers = [...this.#all].map(([member, { hosts }]) => ({ member, hosts }));
    return countOutside(offers, this.#realms);
  }

  /** Starts an edge's NAT discovery. Until that ends, the edge is taken to be alone behind the worst kind of NAT. */
  joined(member: Member, remembered: NatStatus | undefined): void {
    const unknown = { nat: "symmetric", lan: member.contact.id };
    const status = remembered && isValid(remembered) ? remembered : unknown;
    const limits = { listRequests: new TokenBucket(), moves: new TokenBucket() };
    const edge = { status, lan: "", hosts: [], neighbours: this.#neighboursOf(member), ...limits };
    this.#all.set(member, edge);
    this.#byHost.add(member.host, member);
    this.#setPosition(member, edge, this.#positionOf(member, status));
  }

  left(member: Member): void {
    this.#all.delete(member);
    this.#public.delete(member);
    this.#pending.delete(member);
    this.#byHost.delete(member.host, member);
    this.#trials.remove(member);
  }

  /** Returns whether the edge's position has changed. A change that is over the limit is made later, by `review`. */
  hearNatStatus(member: Member, status: NatStatus, nowMs: number): boolean {
    const edge = this.#all.get(member);
    if (!edge || !isValid(status)) return false;
    edge.status = status;
    const position = this.#positionOf(member, status);
    const isMove = JSON.stringify(position) !== JSON.stringify(member.position);
    if (isMove && !edge.moves.take(MOVES, nowMs)) return (this.#pending.add(member), false);
    this.#setPosition(member, edge, position);
    return isMove;
  }

  hearTrialResult(member: Member, result: NetworkTrialResult, nowMs: number): void {
    this.#trials.hear(member, result, nowMs);
  }

  /** Begins the trials that are due, and returns the edges whose positions have changed meanwhile. */
  review(nowMs: number): Member[] {
    const { ranges = [] } = this.#deps.tuning.settings.listedNetworks ?? {};
    if (ranges.join() !== this.#realms.ranges.join()) {
      this.#realms = new AddressRealms(ranges);
      this.#trials.restart();
      // An address that is no longer listed must not be dialled, however often its edge has moved.
      for (const edge of this.#all.values()) if (edge.status.access) edge.moves = new TokenBucket();
      for (const member of this.#all.keys()) this.#pending.add(member);
    }
    const moved = [...this.#pending].filter((member) =>
      this.hearNatStatus(member, (this.#all.get(member) as OutsideEdge).status, nowMs),
    );
    this.#trials.advance(this.#realms, nowMs);
    return moved;
  }

  /** Sends an edge some public edges. Returns false if it has asked too often. */
  listPeers(member: Member, nowMs: number): boolean {
    if (!this.#all.get(member)?.listRequests.take(LIST_REQUESTS, nowMs)) return false;
    this.#deps.outbox.tell(member, { $case: "peers", value: { peers: this.#somePublic(PEER_LIST_SIZE, member) } });
    return true;
  }

  /** A LAN has the public address in front of its name, and a network its realm, so an edge can claim none elsewhere. */
  #positionOf(member: Member, { nat, lan, access, mappedPort, isConfined }: NatStatus): MemberPosition {
    const position = {
      nat: nat as TestedNat,
      lan: `${member.host} ${lan}`,
      ...(mappedPort && { mappedPort }),
      ...(isConfined && nat === "symmetric" && { isConfined }),
    };
    if (!access || nat === "public") return position;
    const network = `${this.#realms.of(member, access.host)} ${access.network}`;
    const networkAddress = joinAddress(access.host, splitAddress(member.contact.address).port);
    return { ...position, nat: "routed", network, networkAddress, isOpen: access.isOpen };
  }

  /** Applies the edge's latest status. The edge is asked to test its NAT at first, and at each new outside port. */
  #setPosition(member: Member, edge: OutsideEdge, position: MemberPosition): void {
    const isNewAddress = !edge.signed || position.mappedPort !== member.position.mappedPort;
    edge.lan = edge.status.lan;
    edge.hosts = edge.status.offered?.hosts.slice(0, MAX_OFFERED_HOSTS).filter(kindOfHost) ?? [];
    this.#deps.members.setPosition(member, position);
    this.#pending.delete(member);
    if (this.#deps.holdsTrials) this.#trials.put(member, edge.hosts);
    if (isNewAddress) {
      edge.signed = undefined;
      const [record, testers] = [this.#signedContactOf(member), this.#somePublic(TESTERS, member)];
      const value = { record, testers, neighbours: edge.neighbours };
      this.#deps.outbox.tell(member, { $case: "natDiscovery", value });
    }
    if (position.nat !== "public") return void this.#public.delete(member);
    const isFirst = this.#public.size === 0;
    this.#public.add(member);
    if (isFirst) this.#announce(member);
  }

  /** Tells the other sites of the only public edge. Until now they had none with which to find out if they are confined. */
  #announce(member: Member): void {
    const value = { peers: [this.#signedContactOf(member)] };
    for (const other of this.#all.keys())
      if (other.host !== member.host) this.#deps.outbox.tell(other, { $case: "peers", value });
  }

  /** The oldest edge of each LAN behind the same public address. Those of the edge's own subnet come first. */
  #neighboursOf({ host, contact }: Member): Neighbour[] {
    const byLan = new Map<string, Contact>();
    for (const other of this.#byHost.get(host)) {
      const lan = this.#all.get(other)?.lan ?? "";
      if (!byLan.has(lan)) byLan.set(lan, other.contact);
    }
    const subnet = contact.address.replace(/\d+:\d+$/, "");
    const isNear = ({ address }: Contact): number => Number(address.startsWith(subnet));
    return [...byLan]
      .sort(([, a], [, b]) => isNear(b) - isNear(a))
      .slice(0, MAX_NEIGHBOURS)
      .map(([lan, other]) => ({ lan, contact: other }));
  }

  #somePublic(count: number, { host }: Member): Contact[] {
    // A tester behind the same address would see the edge from inside.
    return [...this.#public.inTurn(2 * count)]
      .filter((other) => other.host !== host)
      .slice(0, count)
      .map((other) => this.#signedContactOf(other));
  }

  #signedContactOf(member: Member): Contact {
    const edge = this.#all.get(member) as OutsideEdge;
    edge.signed ??= this.#deps.addressBook.publicContactOf(member);
    edge.signed.signature ??= this.#deps.signRecord(edge.signed);
    return edge.signed;
  }
}

function isValid({ nat, lan, access, mappedPort = 1 }: NatStatus): boolean {
  const isAccessValid = !access || (NAME.test(access.network) && kindOfHost(access.host) !== undefined);
  return isTestedNat(nat) && NAME.test(lan) && isAccessValid && mappedPort >= 1 && mappedPort <= 65_535;
}
