import type { LinkReport } from "../../../../proto/generated/halocast/v1/block.ts";
import { isAdverse, LinkScores } from "../../protocol/link-scores.ts";
import { HMAC_BYTES, hmacOf, type UnsignedReport } from "../../protocol/report-hmac.ts";
import { MAX_ACCUSING_LINKS, MAX_REPORTS } from "../../protocol/report-limits.ts";
import { convicts } from "../../protocol/verdict.ts";
import type { PeerContext } from "../shared/context.ts";

/** The most links that a leader scores. It has up to one suspect for each dimension, and a suspect one link for each. */
const MAX_LINKS = 256;
const NAME = /^[\w.@-]{0,253}$/;

type Context = Pick<PeerContext, "contact" | "sendToRegistrar">;
/** Puts a report on the next delivery to a child. Returns false if the report cannot go that way. */
type Piggyback = (report: LinkReport, child: string, nowMs: number) => boolean;

/**
 * A peer's part as Puzio's router and leader. It takes each link report one hop nearer to its leader, and judges those
 * that this peer leads. A report with no other route goes to the registrar. Times are on the source's clock.
 */
export class ReportRelay {
  readonly #peer: Context;
  readonly #piggyback: Piggyback;
  readonly #scores = new LinkScores(MAX_LINKS);
  #hmacKey: Uint8Array = new Uint8Array();

  constructor(peer: Context, piggyback: Piggyback) {
    this.#peer = peer;
    this.#piggyback = piggyback;
  }

  /** Takes the session's key, by which the registrar checks that a relayed report is its witness's own. */
  setKey(hmacKey: Uint8Array): void {
    this.#hmacKey = hmacKey;
  }

  /** Tags and sends a report of which this peer is the witness. */
  sendOwn(report: UnsignedReport, router: string): void {
    this.send({ ...report, hmac: hmacOf(report, this.#hmacKey) }, router, report.atMs);
  }

  send(report: LinkReport, next: string, nowMs: number): void {
    if (next === this.#peer.contact.id) return this.judge(report, nowMs);
    if (!next || !this.#piggyback(report, next, nowMs)) this.#peer.sendToRegistrar({ $case: "report", value: report });
  }

  /** Takes the reports on a delivery. A router passes on only its parent's own, so none travels more than two hops. */
  onReports(reports: readonly LinkReport[], parent: string, nowMs: number): void {
    for (const report of reports.slice(0, MAX_REPORTS)) {
      const isOurs = report.leader === this.#peer.contact.id || report.witness === parent;
      if (isOurs && isSmall(report)) this.send(report, report.leader, nowMs);
    }
  }

  /** Scores a report as the suspect's leader, and sends the registrar a verdict once the evidence suffices. */
  judge(report: LinkReport, nowMs: number): void {
    if (!this.#scores.hear(report, nowMs) || !isAdverse(report)) return;
    const links = this.#scores.against(report.suspect, nowMs);
    // Only the registrar knows how many children the suspect has, so it checks the verdict again.
    if (convicts(links, { stripes: 2, children: 0 }))
      this.#peer.sendToRegistrar({ $case: "leaderVerdict", value: { links: links.slice(0, MAX_ACCUSING_LINKS) } });
  }
}

/** Whether a report is safe to pass on. The registrar would end this peer's session for an oversized message. */
function isSmall({ suspect, witness, leader, hmac }: LinkReport): boolean {
  return [suspect, witness, leader].every((name) => NAME.test(name)) && hmac.length <= HMAC_BYTES;
}
