import type { AuditNote } from "../../../../proto/generated/halocast/v1/audit.ts";
import type { Card } from "../../../../common/model/peer-record.ts";
import type { Letter, Organiser, Speaker } from "../../../../topologies/contract/strategy.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import { Inspection, MAX_CLAIMED, WITNESSES, type InspectionHost, type Say } from "./inspection.ts";
import { Scores } from "./scores.ts";

/** Sepidar's M and N: a child that wastes over half of its upload, in two audits running, is a free rider. */
const DETECTOR = { wastedShare: 0.5, audits: 2 };
/** One child is audited in each, which leaves a witness behind a NAT time to answer. */
const ROUND_MS = 2000;
/** A new child needs this long to find children of its own. */
const SETTLING_MS = 6000;
/** A mark ends by itself, since an edge may have been starved, or have had nobody to serve. */
const MARKED_MS = 60_000;

export interface AuditHost {
  readonly self: Speaker;
  readonly organiser: Pick<Organiser, "parents" | "children" | "hops" | "audited">;
  canAsk(witness: Card): boolean;
  /** Whether edges go without slots. If not, an idle slot is nobody's fault, and a free rider takes nobody's place. */
  areSlotsShort(): boolean;
}

interface Tenant {
  card: Card;
  readonly sinceMs: number;
  auditedAtMs: number;
  /** The audits that it has failed in a row. */
  suspicions: number;
}

/**
 * Finds the free riders among an edge's children by asking its grandchildren: Sepidar's transitive audit (Amir Payberah,
 * KTH, 2013, 3.3.1), with GLive's scores for answers. It is also the edge's part as a child and as a witness.
 */
export class Audit {
  readonly #host: AuditHost;
  readonly #inspector: InspectionHost;
  readonly #scores = new Scores();
  #tenants = new Map<string, Tenant>();
  /** By id, until when. */
  readonly #marks = new Map<string, number>();
  #inspection: Inspection | undefined;
  #roundAtMs: number | undefined;

  constructor(host: AuditHost) {
    const say: Say = (to, body, cards) => host.self.say(to, { $case: "audit", value: { body } }, cards);
    this.#host = host;
    this.#inspector = { random: host.self.random, say, canAsk: (witness) => host.canAsk(witness) };
  }

  /** A block that is new to this edge. */
  got(from: string): void {
    this.#scores.credit(from);
  }

  hear({ from, body: { body }, cards }: Letter<AuditNote>, nowMs: number): void {
    const inspection = this.#inspection;
    switch (body?.$case) {
      case "inspection":
        return this.#claim(from, body.value.witnesses.slice(0, WITNESSES));
      case "scoreRequest":
        return this.#testify(from, body.value.parent, nowMs);
      case "claim":
        return from.id === inspection?.child.id ? inspection.claimed(body.value, cards) : undefined;
      case "score":
        return inspection?.scored(from, body.value, this.#host.self.terms.blocksPerSecond);
      default:
        return;
    }
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#roundAtMs ??= nowMs + ROUND_MS * this.#host.self.random();
    if (nowMs < this.#roundAtMs) return this.#roundAtMs;
    this.#scores.review(this.#host.organiser.parents, nowMs);
    this.#noteChildren(nowMs);
    if (this.#inspection) this.#judge(this.#inspection, nowMs);
    for (const [id, untilMs] of this.#marks) if (nowMs >= untilMs) this.#clear(id);
    const next = this.#mayAudit ? this.#nextToAudit(nowMs) : undefined;
    this.#inspection = next && new Inspection(this.#inspector, next.card);
    return (this.#roundAtMs = nowMs + ROUND_MS);
  }

  /** Children at the limit on hops may take none of their own. */
  get #mayAudit(): boolean {
    const { organiser, self } = this.#host;
    return this.#host.areSlotsShort() && (organiser.hops ?? 0) + 1 < self.rules.maxHops;
  }

  #claim(auditor: Card, witnesses: readonly number[]): void {
    const { parents, children } = this.#host.organiser;
    if (!parents.some(({ id }) => id === auditor.id)) return;
    const value = { children: children.slice(0, MAX_CLAIMED).map(({ traits }) => traits.serial) };
    const cards = children.filter(({ traits }) => witnesses.includes(traits.serial));
    this.#inspector.say(auditor, { $case: "claim", value }, cards);
  }

  #testify(auditor: Card, serial: number, nowMs: number): void {
    const parent = this.#host.organiser.parents.find(({ traits }) => traits.serial === serial);
    const score = parent ? this.#scores.of(parent, nowMs) : { blocks: 0 };
    this.#inspector.say(auditor, { $case: "score", value: { parent: serial, ...score } });
  }

  #noteChildren(nowMs: number): void {
    const newcomer = { sinceMs: nowMs, auditedAtMs: -Infinity, suspicions: 0 };
    this.#tenants = new Map(
      this.#host.organiser.children.map((card) => [card.id, { ...(this.#tenants.get(card.id) ?? newcomer), card }]),
    );
  }

  /** A suspect that is not yet marked, or else the one that has waited longest; and of equals, the richest. */
  #nextToAudit(nowMs: number): Tenant | undefined {
    const due = [...this.#tenants.values()].filter(
      ({ card, sinceMs }) => nowMs - sinceMs >= SETTLING_MS && card.traits.uploadBps > 0,
    );
    const next =
      due.find(({ suspicions }) => suspicions > 0 && suspicions < DETECTOR.audits) ??
      due.sort((a, b) => a.auditedAtMs - b.auditedAtMs || b.card.traits.uploadBps - a.card.traits.uploadBps)[0];
    if (next) next.auditedAtMs = nowMs;
    return next;
  }

  #judge({ child, blocksPerSecond }: Inspection, nowMs: number): void {
    const tenant = this.#tenants.get(child.id);
    if (!tenant) return;
    const { terms, rules } = this.#host.self;
    const promised = streamsFor(child.traits.uploadBps, terms.bitrateBps) * rules.offeredShare * terms.blocksPerSecond;
    const isSuspect = blocksPerSecond !== undefined && blocksPerSecond < (1 - DETECTOR.wastedShare) * promised;
    tenant.suspicions = isSuspect ? tenant.suspicions + 1 : 0;
    if (!isSuspect && blocksPerSecond !== undefined) this.#clear(child.id);
    if (tenant.suspicions < DETECTOR.audits) return;
    this.#marks.set(child.id, nowMs + MARKED_MS);
    this.#host.organiser.audited(child.id, true);
  }

  #clear(id: string): void {
    if (this.#marks.delete(id)) this.#host.organiser.audited(id, false);
  }
}
