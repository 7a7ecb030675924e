import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { Neighbour, NatStatus } from "../../../../proto/generated/halocast/v1/nat.ts";
import type { OutsideEdgeCounts as Counts } from "../../../../proto/generated/halocast/v1/report.ts";
import { TokenBucket } from "../../../../common/base/token-bucket.ts";
import { OrderedSet } from "../../../../common/base/ordered-set.ts";
import { TESTERS, isOutsideNat } from "../../../../common/model/reachability.ts";
import type { AddressBook } from "./address-book.ts";
import type { Member } from "../state/member-table.ts";
import type { Tell } from "../placement/placement.ts";

/** Behind a carrier's NAT, one public address has many LANs. */
const MAX_NEIGHBOURS = 16;
const LAN = /^[\w.@-]{1,100}$/;
/** Purandare's smart tracker (7.2.1.2): an edge cannot harvest the swarm's addresses by asking again and again. */
const PEER_LISTS = { size: 10, burst: 3, perSecond: 0.1 };
/** Each gives the edge, and perhaps its whole LAN, new parents. An edge tests twice, and may then find that it cannot punch. */
const MOVES = { burst: 3, perSecond: 1 / 60 };

interface OutsideEdge {
  /** As it names it. Its position has the public address in front, so it can claim no LAN elsewhere. */
  lan: string;
  readonly peerLists: TokenBucket;
  readonly moves: TokenBucket;
}

/** Signs a card. */
export type SignRecord = (record: Contact) => Uint8Array;

/** Keeps track of where the outside edges are, and gives them what they need to find that out. */
export class OutsideEdges {
  readonly #addressBook: AddressBook;
  readonly #tell: Tell;
  readonly #signRecord: SignRecord;
  readonly #all = new Map<Member, OutsideEdge>();
  /** By public address, the oldest first. */
  readonly #byHost = new Map<string, Set<Member>>();
  readonly #public = new OrderedSet<Member>();
  readonly #records = new WeakMap<Member, Contact>();

  constructor(addressBook: AddressBook, tell: Tell, signRecord: SignRecord) {
    this.#addressBook = addressBook;
    this.#tell = tell;
    this.#signRecord = signRecord;
  }

  get counts(): Counts {
    const counts = { public: 0, cone: 0, symmetric: 0 };
    const lans = new Set<string>();
    let firstExpiryMs = 0;
    for (const { position, credential } of this.#all.keys()) {
      firstExpiryMs = Math.min(firstExpiryMs || Infinity, credential.invitedUntilMs);
      if (position.nat !== "cluster") counts[position.nat]++;
      lans.add(position.lan);
    }
    return { ...counts, lans: lans.size, firstExpiryMs };
  }

  /** Until it has found otherwise, an edge is taken to be alone, behind the worst kind of NAT. */
  joined(member: Member, remembered: NatStatus | undefined): void {
    const natDiscovery = {
      record: this.#recordOf(member),
      testers: this.#somePublic(TESTERS, member),
      neighbours: this.#neighboursOf(member),
    };
    const outsideEdge = { lan: "", peerLists: new TokenBucket(), moves: new TokenBucket() };
    this.#all.set(member, outsideEdge);
    this.#byHost.set(member.host, (this.#byHost.get(member.host) ?? new Set<Member>()).add(member));
    this.#place(member, outsideEdge, { nat: "symmetric", lan: member.contact.id });
    if (remembered) this.#place(member, outsideEdge, remembered);
    this.#tell(member, { $case: "natDiscovery", value: natDiscovery });
  }

  left(member: Member): void {
    this.#all.delete(member);
    this.#public.delete(member);
    this.#byHost.get(member.host)?.delete(member);
    if (this.#byHost.get(member.host)?.size === 0) this.#byHost.delete(member.host);
  }

  /** Returns whether its position has changed. */
  found(member: Member, natStatus: NatStatus, nowMs: number): boolean {
    const outsideEdge = this.#all.get(member);
    const isNews = natStatus.nat !== member.position.nat || natStatus.lan !== outsideEdge?.lan;
    return (
      !!outsideEdge && isNews && outsideEdge.moves.take(MOVES, nowMs) && this.#place(member, outsideEdge, natStatus)
    );
  }

  /** Returns false if the edge has asked too often. */
  listPeers(member: Member, nowMs: number): boolean {
    const isAllowed = this.#all.get(member)?.peerLists.take(PEER_LISTS, nowMs) ?? false;
    if (isAllowed) this.#tell(member, { $case: "peers", value: { peers: this.#somePublic(PEER_LISTS.size, member) } });
    return isAllowed;
  }

  #place(member: Member, outsideEdge: OutsideEdge, { nat, lan }: NatStatus): boolean {
    if (!isOutsideNat(nat) || !LAN.test(lan)) return false;
    outsideEdge.lan = lan;
    member.position = { nat, lan: `${member.host} ${lan}` };
    if (nat === "public") this.#public.add(member);
    else this.#public.delete(member);
    return true;
  }

  /** The oldest edge of each LAN. Those of the edge's own subnet come first. */
  #neighboursOf({ host, contact }: Member): Neighbour[] {
    const byLan = new Map<string, Contact>();
    for (const other of this.#byHost.get(host) ?? []) {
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
    // One behind the same address would see the edge from inside.
    return [...this.#public.inTurn(2 * count)]
      .filter((other) => other.host !== host)
      .slice(0, count)
      .map((other) => this.#recordOf(other));
  }

  #recordOf(member: Member): Contact {
    const record = this.#records.get(member) ?? this.#addressBook.recordOf(member);
    record.signature ??= this.#signRecord(record);
    this.#records.set(member, record);
    return record;
  }
}
