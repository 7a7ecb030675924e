import { counted, named, timestamp } from "../../common/base/wording.ts";
import { CERTIFICATE_FAULTS, isCertificateFault } from "../../common/model/certificate-health.ts";
import type { CertificateReport } from "../../proto/generated/halocast/v1/https.ts";
import type { Report } from "../../proto/generated/halocast/v1/report.ts";
import type { UndatedCondition } from "./conditions.ts";

/** The condition's reason for each state, the worst first. */
const REASONS = {
  unusable: "CertificateUnusable",
  renewal_refused: "RenewalRefused",
  expiring: "CertificateExpiring",
};
const MOST_DESCRIBED = 3;

/** The condition HttpsDegraded. Its reason is that of the worst trouble, and its message has the worst few. */
export function httpsDegraded(report: Report | undefined): UndatedCondition[] {
  const found = Object.entries(REASONS).flatMap(([state, reason]) =>
    (report?.certificates?.kinds ?? [])
      .filter(({ trouble }) => trouble?.state === state)
      .map((one) => ({ reason, text: describe(one) })),
  );
  if (!found[0]) return [];
  const texts = found.slice(0, MOST_DESCRIBED).map(({ text }) => text);
  if (found.length > MOST_DESCRIBED) texts.push("Other pods have other faults, which their logs give.");
  return [{ type: "HttpsDegraded", status: "True", reason: found[0].reason, message: texts.join(" ") }];
}

function describe({ trouble, edges, portals, ids }: CertificateReport): string {
  const { state, fault = "", expiresAtMs = 0 } = trouble ?? {};
  const counts = [portals > 0 && counted(portals, "portal"), edges > 0 && counted(edges, "edge")].filter(Boolean);
  const who = `${counts.join(" and ")} (${named(ids, edges + portals)})`;
  const cause = isCertificateFault(fault) ? CERTIFICATE_FAULTS[fault] : "the log gives the cause";
  const expiry = timestamp(expiresAtMs);
  if (state === "unusable") return `HTTPS does not work on ${who}: ${cause}.`;
  if (state === "expiring") return `The certificate of ${who} expires at ${expiry}. Renew it.`;
  return `HTTPS on ${who} keeps an earlier certificate, which expires at ${expiry}. In the new files, ${cause}.`;
}
