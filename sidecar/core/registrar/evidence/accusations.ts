import { CHEATING_SHARE } from "../report/usage-validator.ts";
import type { Links } from "../placement/links.ts";
import type { Overloads } from "../state/overloads.ts";
import type { Member, MemberTable } from "../state/member-table.ts";

/** What an edge may be blacklisted for, as a parent. */
export const CHEATING = ["forging", "replaying", "withholding"] as const;
/** What a bad line can cause as well. `starving` is lacking the blocks that it should pass on, with no cause upstream. */
export const FAILING = ["failing", "starving"] as const;

/**
 * A `lagging` parent's blocks queue. A `hindered` child has left a parent without blaming it, and a `waiting` one lacks
 * blocks for a cause that is not known yet.
 */
export type Charge = (typeof CHEATING)[number] | (typeof FAILING)[number] | "lagging" | "hindered" | "waiting";

const MEMORY_MS = 30_000;
/** A verdict takes this share of those who could have spoken. */
const MAJORITY = 2 / 3;
/** And more accusers than a fifth of the edges, within these bounds. The 5 is Purandare's k (7.2.1.1). */
const QUORUMS = { toDemote: { least: 2, most: 4 }, toBlacklist: { least: 3, most: 5 } };
/** A child that has had a parent for this long, and said nothing, speaks for it. */
const CONTENT_AFTER_MS = 2500;
/** An edge with a downlink that fails sees all of its parents fail, and so does one that lies about them all. */
const DISCREDITING: readonly Charge[] = [...CHEATING, "failing", "hindered"];
/** How many it must accuse for that, if they are all of its parents, or most. */
export const DISCREDITED_BY = { all: 3, most: 4 };

/** One child's word against one parent. It shows that one of the two is at fault, or the way between them. */
export interface Dispute {
  readonly accuser: string;
  readonly accused: string;
  readonly charge: Charge;
  readonly sinceMs: number;
  atMs: number;
}

/** Where one edge stands with those on one side of it: its children, or its parents. */
export interface Standing {
  /** One for each edge that it is in dispute with. */
  readonly disputes: readonly Dispute[];
  /** Those edges, and those that are at peace with it. */
  readonly verifiers: number;
}

/**
 * The word of children against their parents, of which nothing can be proved. So no edge is judged by fewer than a
 * quorum, or by a minority; and one that accuses most of its parents is not heard.
 */
export class Disputes {
  readonly #members: MemberTable;
  readonly #links: Links;
  readonly #overloads: Overloads;
  readonly #byAccused = new Map<string, Set<Dispute>>();
  readonly #byAccuser = new Map<string, Set<Dispute>>();
  /** By parent: its jurors, and the children that were content when it was given those. */
  readonly #content = new Map<string, { ids: Set<string>; atMs: number }>();

  constructor(members: MemberTable, links: Links, overloads: Overloads) {
    this.#overloads = overloads;
    this.#members = members;
    this.#links = links;
  }

  get accused(): Member[] {
    return this.#membersNamed(this.#byAccused.keys());
  }

  get accusers(): Member[] {
    return this.#membersNamed(this.#byAccuser.keys());
  }

  quorum(verdict: keyof typeof QUORUMS): number {
    const { least, most } = QUORUMS[verdict];
    const { edges } = this.#members;
    return Math.max(2, Math.min(most, edges - 1, Math.max(least, Math.floor(CHEATING_SHARE * edges) + 1)));
  }

  carries({ disputes, verifiers }: Standing, verdict: keyof typeof QUORUMS): boolean {
    return disputes.length >= Math.max(this.quorum(verdict), MAJORITY * verifiers);
  }

  add(child: Member, parent: Member, charge: Charge, nowMs: number): void {
    if (child.role !== "edge" || parent.role !== "edge") return;
    if (isOfLateness(charge) && [child, parent].some((edge) => this.#overloads.excuses(edge, nowMs))) return;
    const [accuser, accused] = [child.contact.id, parent.contact.id];
    const own = this.#byAccuser.get(accuser) ?? new Set<Dispute>();
    const known = [...own].find((dispute) => dispute.accused === accused && dispute.charge === charge);
    if (known) return void (known.atMs = nowMs);
    const dispute = { accuser, accused, charge, sinceMs: nowMs, atMs: nowMs };
    this.#byAccuser.set(accuser, own.add(dispute));
    this.#byAccused.set(accused, (this.#byAccused.get(accused) ?? new Set<Dispute>()).add(dispute));
  }

  /** As a parent. Only members count, so that one box cannot accuse under name after name. */
  against(parent: Member, charges: readonly Charge[], nowMs: number): Standing {
    const { id } = parent.contact;
    const all = this.#standing(this.#byAccused.get(id), "accuser", charges);
    const disputes = [...all.values()].filter(({ accuser }) => this.isCredible(this.#members.byId(accuser)));
    // One that accuses it of something else is not content either.
    const silent = this.#contentChildren(parent, nowMs).filter(
      (child) => !all.has(child) && !this.#hasAccused(child, id),
    );
    return { disputes, verifiers: disputes.length + silent.length };
  }

  /** As a child. */
  by(child: Member, charges: readonly Charge[]): Standing {
    const all = this.#standing(this.#byAccuser.get(child.contact.id), "accused", charges);
    const spokeAtMs = Math.max(...[...all.values()].map(({ atMs }) => atMs));
    // Those that it was given after it last spoke are not known to be at peace with it.
    const parents = this.#membersNamed((child.assigned ?? []).flatMap(({ parent }) => parent?.id ?? []))
      .filter((one) => one.role === "edge" && (this.#links.childrenOf(one).get(child)?.sinceMs ?? 0) < spokeAtMs)
      .map(({ contact }) => contact.id);
    return { disputes: [...all.values()], verifiers: new Set([...all.keys(), ...parents]).size };
  }

  isCredible(child: Member | undefined): boolean {
    if (!child || (this.#byAccuser.get(child.contact.id)?.size ?? 0) < DISCREDITED_BY.all) return child !== undefined;
    const { disputes, verifiers } = this.by(child, DISCREDITING);
    if (disputes.length >= verifiers) return disputes.length < DISCREDITED_BY.all;
    return disputes.length < Math.max(DISCREDITED_BY.most, MAJORITY * verifiers);
  }

  /** Its children are being changed for these. Each is on its side until it says otherwise, and a full jury speaks for all. */
  empanel(parent: Member, verifiers: readonly Member[], nowMs: number): void {
    const ids = verifiers.map(({ contact }) => contact.id);
    const earlier = ids.length > QUORUMS.toDemote.most ? [] : this.#contentChildren(parent, nowMs);
    this.#content.set(parent.contact.id, { ids: new Set([...earlier, ...ids]), atMs: nowMs });
  }

  /** Whether an edge has had no say yet on this parent, and would be heard. */
  mayServe(verifier: Member, { contact }: Member): boolean {
    const { id } = verifier.contact;
    const own = [...(this.#byAccuser.get(id) ?? [])].filter(({ charge }) => charge !== "waiting");
    const hasSay = own.some(({ accused }) => accused === contact.id) || this.#content.get(contact.id)?.ids.has(id);
    // One more bad parent must not cost it its credit.
    const isQuiet = this.by(verifier, DISCREDITING).disputes.length < DISCREDITED_BY.most - 1;
    return !hasSay && isQuiet && !verifier.isDemoted && !verifier.isShed;
  }

  /** Drops these charges against an edge, and the word of its jury. */
  close(accused: string, charges: readonly Charge[]): void {
    this.#content.delete(accused);
    for (const dispute of this.#byAccused.get(accused) ?? [])
      if (charges.includes(dispute.charge)) this.#delete(dispute);
  }

  /** Drops what an edge has said of lateness, and what has been said of its own, since a shortage of CPU explains both. */
  excuse({ contact: { id } }: Member): void {
    for (const dispute of [...(this.#byAccused.get(id) ?? []), ...(this.#byAccuser.get(id) ?? [])])
      if (isOfLateness(dispute.charge)) this.#delete(dispute);
  }

  /** Forgets old disputes, and those that `isVoid` picks. */
  sweep(isVoid: (dispute: Dispute) => boolean, nowMs: number): void {
    for (const [id, { atMs }] of this.#content) if (nowMs - atMs > MEMORY_MS) this.#content.delete(id);
    for (const disputes of this.#byAccused.values())
      for (const dispute of disputes) if (nowMs - dispute.atMs > MEMORY_MS || isVoid(dispute)) this.#delete(dispute);
  }

  #standing(
    disputes: Iterable<Dispute> = [],
    side: "accuser" | "accused",
    charges: readonly Charge[],
  ): Map<string, Dispute> {
    const found = new Map<string, Dispute>();
    for (const dispute of disputes) {
      const other = dispute[side];
      if (charges.includes(dispute.charge) && !found.has(other) && this.#members.byId(other)) found.set(other, dispute);
    }
    return found;
  }

  #contentChildren(parent: Member, nowMs: number): string[] {
    const { id } = parent.contact;
    const [first] = this.#byAccused.get(id) ?? [];
    // Those that it had when the first spoke have had as much time as that one.
    const fromMs = Math.max(nowMs - CONTENT_AFTER_MS, (first?.sinceMs ?? nowMs) - 1);
    const settled = [...this.#links.childrenOf(parent)].filter(([, { sinceMs }]) => sinceMs <= fromMs);
    return [...new Set([...settled.map(([child]) => child.contact.id), ...(this.#content.get(id)?.ids ?? [])])];
  }

  #hasAccused(accuser: string, accused: string): boolean {
    const disputes = [...(this.#byAccuser.get(accuser) ?? [])];
    return disputes.some((dispute) => dispute.accused === accused && dispute.charge !== "lagging");
  }

  #delete(dispute: Dispute): void {
    for (const [index, id] of [
      [this.#byAccused, dispute.accused],
      [this.#byAccuser, dispute.accuser],
    ] as const) {
      index.get(id)?.delete(dispute);
      if (index.get(id)?.size === 0) index.delete(id);
    }
    if (!this.#byAccused.has(dispute.accused)) this.#content.delete(dispute.accused);
  }

  #membersNamed(ids: Iterable<string>): Member[] {
    return [...ids].flatMap((id) => this.#members.byId(id) ?? []);
  }
}

/** Whether a charge rests on blocks that came late or not at all, which an overload can cause. */
export function isOfLateness(charge: Charge): boolean {
  return charge !== "forging" && charge !== "replaying";
}
