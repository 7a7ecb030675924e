import type { LinkReport } from "../../../../proto/generated/halocast/v1/block.ts";
import type { PeerMessage } from "../../../../proto/generated/halocast/v1/session.ts";
import { isAdverse, LinkScores } from "../../protocol/link-scores.ts";
import { HMAC_BYTES } from "../../protocol/report-hmac.ts";
import { convicts } from "../../protocol/verdict.ts";
import { MAX_ACCUSING_LINKS, MAX_REPORTS } from "../../protocol/report-limits.ts";

/** A leader has up to one suspect for each dimension, and a suspect one link for each. */
const MAX_LINKS = 256;

const NAME = /^[\w.@-]{0,253}$/;

export interface ReportRelayHost {
  readonly id: string;
  /** Puts a report on the next delivery to a child, and returns false if there is no such child. */
  piggyback(report: LinkReport, child: string, nowMs: number): boolean;
  tell(body: PeerMessage["body"]): void;
}

/** Takes each report a step nearer to its leader, and judges those that this peer leads. The registrar is the last way. */
export class ReportRelay {
  readonly #host: ReportRelayHost;
  readonly #jury = new LinkScores(MAX_LINKS);

  constructor(host: ReportRelayHost) {
    this.#host = host;
  }

  send(report: LinkReport, next: string, nowMs: number): void {
    if (next === this.#host.id) return this.judge(report, nowMs);
    if (!next || !this.#host.piggyback(report, next, nowMs)) this.#host.tell({ $case: "report", value: report });
  }

  /** A router passes on only its parent's own reports, so none travels further than two hops. */
  received(reports: readonly LinkReport[], parent: string, nowMs: number): void {
    for (const report of reports.slice(0, MAX_REPORTS)) {
      const isOurs = report.leader === this.#host.id || report.witness === parent;
      if (isOurs && isSmall(report)) this.send(report, report.leader, nowMs);
    }
  }

  judge(report: LinkReport, nowMs: number): void {
    if (!this.#jury.hear(report, nowMs) || !isAdverse(report)) return;
    const links = this.#jury.against(report.suspect, nowMs);
    // Only the registrar knows how many children the suspect has, so it has the last word.
    if (convicts(links, { stripes: 2, children: 0 }))
      this.#host.tell({ $case: "leaderVerdict", value: { links: links.slice(0, MAX_ACCUSING_LINKS) } });
  }
}

/** A larger one would make a message that the registrar ends this peer's session for. */
function isSmall({ suspect, witness, leader, hmac }: LinkReport): boolean {
  return [suspect, witness, leader].every((name) => NAME.test(name)) && hmac.length <= HMAC_BYTES;
}
