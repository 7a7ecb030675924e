import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { NatStatus, Neighbour } from "../../../../proto/generated/halocast/v1/nat.ts";
import type { OutsideEdgeCounts } from "../../../../proto/generated/halocast/v1/report.ts";
import { OrderedSet } from "../../../../common/base/ordered-set.ts";
import { SetMap } from "../../../../common/base/set-map.ts";
import { TokenBucket } from "../../../../common/base/token-bucket.ts";
import { invitationEndOf } from "../../../../common/model/credential.ts";
import { isOutsideNat, TESTERS } from "../../../../common/model/reachability.ts";
import type { Member, MemberTable } from "../state/member-table.ts";
import type { Outbox } from "../state/outbox.ts";
import type { AddressBook } from "./address-book.ts";
import { LIST_REQUESTS } from "./peer-lists.ts";
import type { SignRecord } from "./peer-records.ts";

/** Behind a carrier's NAT, one public address has many LANs. */
const MAX_NEIGHBOURS = 16;
const LAN = /^[\w.@-]{1,100}$/;
const PEER_LIST_SIZE = 10;
/**
 * Limits an edge's changes of position, since each gives the edge, and perhaps its whole LAN, new parents.
 * An edge tests its NAT twice, and may then find that it cannot punch.
 */
const MOVES = { burst: 3, perSecond: 1 / 60 };

interface OutsideEdge {
  /** The LAN as the edge names it. Its position puts the public address in front, so it can claim no LAN elsewhere. */
  lan: string;
  /** The edge's public contact, once it has been signed. */
  signed?: Contact;
  readonly listRequests: TokenBucket;
  readonly moves: TokenBucket;
}

interface Deps {
  readonly members: MemberTable;
  readonly outbox: Outbox;
  readonly addressBook: AddressBook;
  readonly signRecord: SignRecord;
}

/** Keeps track of each outside edge's NAT and LAN, and gives the edge the peers that it needs to discover them. */
export class OutsideEdges {
  readonly #deps: Deps;
  readonly #all = new Map<Member, OutsideEdge>();
  readonly #byHost = new SetMap<string, Member>();
  readonly #public = new OrderedSet<Member>();

  constructor(deps: Deps) {
    this.#deps = deps;
  }

  get counts(): OutsideEdgeCounts {
    const counts = { public: 0, cone: 0, symmetric: 0 };
    const lans = new Set<string>();
    let firstExpiryMs = Infinity;
    for (const { position, credential } of this.#all.keys()) {
      firstExpiryMs = Math.min(firstExpiryMs, invitationEndOf(credential) || Infinity);
      if (position.nat !== "cluster") counts[position.nat]++;
      lans.add(position.lan);
    }
    return { ...counts, lans: lans.size, firstExpiryMs: firstExpiryMs === Infinity ? 0 : firstExpiryMs };
  }

  /** Starts an edge's NAT discovery. Until that ends, the edge is taken to be alone behind the worst kind of NAT. */
  joined(member: Member, remembered: NatStatus | undefined): void {
    const edge = { lan: "", listRequests: new TokenBucket(), moves: new TokenBucket() };
    this.#all.set(member, edge);
    const natDiscovery = {
      record: this.#signedContactOf(member),
      testers: this.#somePublic(TESTERS, member),
      neighbours: this.#neighboursOf(member),
    };
    this.#byHost.add(member.host, member);
    this.#setPosition(member, edge, { nat: "symmetric", lan: member.contact.id });
    if (remembered) this.#setPosition(member, edge, remembered);
    this.#deps.outbox.tell(member, { $case: "natDiscovery", value: natDiscovery });
  }

  left(member: Member): void {
    this.#all.delete(member);
    this.#public.delete(member);
    this.#byHost.delete(member.host, member);
  }

  /** Returns whether the edge's position has changed. */
  hearNatStatus(member: Member, status: NatStatus, nowMs: number): boolean {
    const edge = this.#all.get(member);
    if (!edge || (status.nat === member.position.nat && status.lan === edge.lan)) return false;
    return edge.moves.take(MOVES, nowMs) && this.#setPosition(member, edge, status);
  }

  /** Sends an edge some public edges. Returns false if it has asked too often. */
  listPeers(member: Member, nowMs: number): boolean {
    if (!this.#all.get(member)?.listRequests.take(LIST_REQUESTS, nowMs)) return false;
    this.#deps.outbox.tell(member, { $case: "peers", value: { peers: this.#somePublic(PEER_LIST_SIZE, member) } });
    return true;
  }

  #setPosition(member: Member, edge: OutsideEdge, { nat, lan }: NatStatus): boolean {
    if (!isOutsideNat(nat) || !LAN.test(lan)) return false;
    edge.lan = lan;
    this.#deps.members.setPosition(member, { nat, lan: `${member.host} ${lan}` });
    if (nat === "public") this.#public.add(member);
    else this.#public.delete(member);
    return true;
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
