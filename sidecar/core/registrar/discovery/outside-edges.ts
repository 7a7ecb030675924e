import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { Neighbour, Whereabouts } from "../../../../proto/generated/halocast/v1/nat.ts";
import type { Outsiders as Counts } from "../../../../proto/generated/halocast/v1/report.ts";
import { Allowance } from "../../../../common/base/token-bucket.ts";
import { Line } from "../../../../common/base/ordered-set.ts";
import { isOutsideNat } from "../../../../common/model/reachability.ts";
import type { Directory } from "./address-book.ts";
import type { Entry } from "../membership/member-table.ts";
import type { Tell } from "../placement/placement.ts";

export const TESTERS = 2;
/** Behind a carrier's NAT, one public address has many LANs. */
const MAX_NEIGHBOURS = 16;
const LAN = /^[\w.@-]{1,100}$/;
/** Purandare's smart tracker (7.2.1.2): an edge cannot harvest the swarm's addresses by asking again and again. */
const PEER_LISTS = { size: 10, burst: 3, perSecond: 0.1 };
/** Each gives the edge, and perhaps its whole LAN, new parents. An edge tests twice, and may then find that it cannot punch. */
const MOVES = { burst: 3, perSecond: 1 / 60 };

interface Outsider {
  /** As it names it. Its position has the public address in front, so it can claim no LAN elsewhere. */
  lan: string;
  readonly peerLists: Allowance;
  readonly moves: Allowance;
}

/** Signs a card. */
export type Vouch = (card: Contact) => Uint8Array;

/** Keeps track of where the outside edges are, and gives them what they need to find that out. */
export class Outsiders {
  readonly #directory: Directory;
  readonly #tell: Tell;
  readonly #vouch: Vouch;
  readonly #all = new Map<Entry, Outsider>();
  /** By public address, the oldest first. */
  readonly #byHost = new Map<string, Set<Entry>>();
  readonly #public = new Line<Entry>();
  readonly #cards = new WeakMap<Entry, Contact>();

  constructor(directory: Directory, tell: Tell, vouch: Vouch) {
    this.#directory = directory;
    this.#tell = tell;
    this.#vouch = vouch;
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
  joined(entry: Entry, remembered: Whereabouts | undefined): void {
    const scouting = {
      card: this.#cardOf(entry),
      testers: this.#somePublic(TESTERS, entry),
      neighbours: this.#neighboursOf(entry),
    };
    const outsider = { lan: "", peerLists: new Allowance(), moves: new Allowance() };
    this.#all.set(entry, outsider);
    this.#byHost.set(entry.host, (this.#byHost.get(entry.host) ?? new Set<Entry>()).add(entry));
    this.#place(entry, outsider, { nat: "symmetric", lan: entry.contact.id });
    if (remembered) this.#place(entry, outsider, remembered);
    this.#tell(entry, { $case: "scouting", value: scouting });
  }

  left(entry: Entry): void {
    this.#all.delete(entry);
    this.#public.delete(entry);
    this.#byHost.get(entry.host)?.delete(entry);
    if (this.#byHost.get(entry.host)?.size === 0) this.#byHost.delete(entry.host);
  }

  /** Returns whether its position has changed. */
  found(entry: Entry, whereabouts: Whereabouts, nowMs: number): boolean {
    const outsider = this.#all.get(entry);
    const isNews = whereabouts.nat !== entry.position.nat || whereabouts.lan !== outsider?.lan;
    return !!outsider && isNews && outsider.moves.take(MOVES, nowMs) && this.#place(entry, outsider, whereabouts);
  }

  /** Returns false if the edge has asked too often. */
  listPeers(entry: Entry, nowMs: number): boolean {
    const isAllowed = this.#all.get(entry)?.peerLists.take(PEER_LISTS, nowMs) ?? false;
    if (isAllowed) this.#tell(entry, { $case: "peers", value: { peers: this.#somePublic(PEER_LISTS.size, entry) } });
    return isAllowed;
  }

  #place(entry: Entry, outsider: Outsider, { nat, lan }: Whereabouts): boolean {
    if (!isOutsideNat(nat) || !LAN.test(lan)) return false;
    outsider.lan = lan;
    entry.position = { nat, lan: `${entry.host} ${lan}` };
    if (nat === "public") this.#public.add(entry);
    else this.#public.delete(entry);
    return true;
  }

  /** The oldest edge of each LAN. Those of the edge's own subnet come first. */
  #neighboursOf({ host, contact }: Entry): Neighbour[] {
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

  #somePublic(count: number, { host }: Entry): Contact[] {
    // One behind the same address would see the edge from inside.
    return [...this.#public.inTurn(2 * count)]
      .filter((other) => other.host !== host)
      .slice(0, count)
      .map((other) => this.#cardOf(other));
  }

  #cardOf(entry: Entry): Contact {
    const card = this.#cards.get(entry) ?? this.#directory.cardOf(entry);
    card.voucher ??= this.#vouch(card);
    this.#cards.set(entry, card);
    return card;
  }
}
