import type { AuditMessage } from "../../../../proto/generated/halocast/v1/audit.ts";
import type { PeerRecord } from "../../../../common/model/peer-record.ts";
import type { Received, Strategy } from "../../../../topologies/contract/strategy.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import { Inspection, MAX_CLAIMED, sendAudit, VERIFIERS, type AuditContext } from "./inspection.ts";
import { ParentScores } from "./parent-scores.ts";

/** Sepidar's M and N: a child that wastes over half of its upload, in two audits running, is a free rider. */
const DETECTOR = { wastedShare: 0.5, audits: 2 };
/** The length of a round, in which one child is audited. It leaves a verifier behind a NAT time to answer. */
const ROUND_MS = 2000;
/** A new child needs this long to find children of its own. */
const SETTLING_MS = 6000;
/**
 * How long a child stays marked as a free rider. The mark ends by itself, since an edge may have been starved, or have
 * had nobody to serve.
 */
const MARKED_MS = 60_000;

type Audited = Pick<Strategy, "parents" | "children" | "hops" | "onAuditResult">;

interface AuditedChild {
  record: PeerRecord;
  readonly sinceMs: number;
  auditedAtMs: number;
  /** The audits that the child has failed in a row. */
  failures: number;
}

/**
 * Finds the free riders among an edge's children by asking its grandchildren: Sepidar's transitive audit (Amir Payberah,
 * KTH, 2013, 3.3.1), with GLive's scores for answers. It also answers other edges' audits, as a child and as a verifier.
 */
export class Audit {
  readonly #context: AuditContext;
  readonly #strategy: Audited;
  readonly #scores = new ParentScores();
  #children = new Map<string, AuditedChild>();
  /** The children that are marked as free riders, by id, each with when the mark ends. */
  readonly #marks = new Map<string, number>();
  #inspection: Inspection | undefined;
  #roundAtMs: number | undefined;

  constructor(context: AuditContext, strategy: Audited) {
    this.#context = context;
    this.#strategy = strategy;
  }

  /** Credits the sender of a block that is new to this edge. */
  onBlock(from: string): void {
    this.#scores.credit(from);
  }

  onMessage({ from, body: { body }, records }: Received<AuditMessage>, nowMs: number): void {
    const inspection = this.#inspection;
    switch (body?.$case) {
      case "inspection":
        return this.#sendClaim(from, body.value.verifiers.slice(0, VERIFIERS));
      case "scoreRequest":
        return this.#sendScore(from, body.value.parent, nowMs);
      case "claim":
        return from.id === inspection?.child.id ? inspection.onClaim(body.value, records) : undefined;
      case "score":
        return inspection?.onScore(from, body.value, this.#context.config.blocksPerSecond);
      default:
        return;
    }
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#roundAtMs ??= nowMs + ROUND_MS * this.#context.random();
    if (nowMs < this.#roundAtMs) return this.#roundAtMs;
    this.#scores.review(this.#strategy.parents, nowMs);
    this.#updateChildren(nowMs);
    if (this.#inspection) this.#judge(this.#inspection, nowMs);
    for (const [id, untilMs] of this.#marks) if (nowMs >= untilMs) this.#clear(id);
    const next = this.#mayAudit ? this.#nextToAudit(nowMs) : undefined;
    this.#inspection = next && new Inspection(this.#context, next.record);
    return (this.#roundAtMs = nowMs + ROUND_MS);
  }

  /**
   * Whether an audit would be fair. While slots are plentiful, an idle slot is nobody's fault and a free rider takes
   * nobody's place. Children at the hop limit may take no children of their own.
   */
  get #mayAudit(): boolean {
    return this.#context.areSlotsShort && (this.#strategy.hops ?? 0) + 1 < this.#context.strategyConfig.maxHops;
  }

  #sendClaim(auditor: PeerRecord, verifiers: readonly number[]): void {
    const { parents, children } = this.#strategy;
    if (!parents.some(({ id }) => id === auditor.id)) return;
    const value = { children: children.slice(0, MAX_CLAIMED).map(({ attributes }) => attributes.serial) };
    const records = children.filter(({ attributes }) => verifiers.includes(attributes.serial));
    sendAudit(this.#context, auditor, { $case: "claim", value }, records);
  }

  #sendScore(auditor: PeerRecord, serial: number, nowMs: number): void {
    const parent = this.#strategy.parents.find(({ attributes }) => attributes.serial === serial);
    const score = parent ? this.#scores.of(parent, nowMs) : { blocks: 0 };
    sendAudit(this.#context, auditor, { $case: "score", value: { parent: serial, ...score } });
  }

  #updateChildren(nowMs: number): void {
    const newcomer = { sinceMs: nowMs, auditedAtMs: -Infinity, failures: 0 };
    this.#children = new Map(
      this.#strategy.children.map((record) => [record.id, { ...(this.#children.get(record.id) ?? newcomer), record }]),
    );
  }

  /**
   * Picks a suspect that is not yet marked, or else the child that has waited longest; and of equals, the one with most
   * upload.
   */
  #nextToAudit(nowMs: number): AuditedChild | undefined {
    const due = [...this.#children.values()].filter(
      ({ record, sinceMs }) => nowMs - sinceMs >= SETTLING_MS && record.attributes.uploadBps > 0,
    );
    const next =
      due.find(({ failures }) => failures > 0 && failures < DETECTOR.audits) ??
      due.sort(
        (a, b) => a.auditedAtMs - b.auditedAtMs || b.record.attributes.uploadBps - a.record.attributes.uploadBps,
      )[0];
    if (next) next.auditedAtMs = nowMs;
    return next;
  }

  #judge({ child, blocksPerSecond }: Inspection, nowMs: number): void {
    const audited = this.#children.get(child.id);
    if (!audited) return;
    const { config, strategyConfig } = this.#context;
    const promised =
      streamsFor(child.attributes.uploadBps, config.bitrateBps) * strategyConfig.offeredShare * config.blocksPerSecond;
    const isSuspect = blocksPerSecond !== undefined && blocksPerSecond < (1 - DETECTOR.wastedShare) * promised;
    audited.failures = isSuspect ? audited.failures + 1 : 0;
    if (!isSuspect && blocksPerSecond !== undefined) this.#clear(child.id);
    if (audited.failures < DETECTOR.audits) return;
    this.#marks.set(child.id, nowMs + MARKED_MS);
    this.#strategy.onAuditResult(child.id, true);
  }

  #clear(id: string): void {
    if (this.#marks.delete(id)) this.#strategy.onAuditResult(id, false);
  }
}
