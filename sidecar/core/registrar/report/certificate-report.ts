import type {
  CertificateReport,
  CertificateReports,
  CertificateTrouble,
} from "../../../../proto/generated/halocast/v1/https.ts";
import { isCertificateFault } from "../../../../common/model/certificate-health.ts";
import { servesPlayers } from "../../../../common/model/role.ts";
import type { Member } from "../state/member-table.ts";

const MOST_NAMED = 3;
/** The last moment of the year 9999, beyond which no certificate lasts. */
const LATEST_MS = 253_402_300_799_000;

/** Groups the pods by what is wrong with their certificates. Only known words pass, so no edge's text reaches the status. */
export function certificateReports(
  members: readonly Pick<Member, "contact" | "role" | "heartbeat">[],
): CertificateReports | undefined {
  const reports = new Map<string, CertificateReport & { trouble: CertificateTrouble }>();
  for (const { contact, role, heartbeat } of members) {
    const trouble = heartbeat?.certificateTrouble;
    if (!trouble || !servesPlayers(role) || !isWellFormed(trouble)) continue;
    const key = `${trouble.state} ${trouble.fault}`;
    const report = reports.get(key) ?? { trouble, edges: 0, portals: 0, ids: [] };
    reports.set(key, report);
    if (trouble.expiresAtMs < report.trouble.expiresAtMs) report.trouble = trouble;
    report[role === "portal" ? "portals" : "edges"]++;
    report.ids = (role === "portal" ? [contact.id, ...report.ids] : [...report.ids, contact.id]).slice(0, MOST_NAMED);
  }
  return reports.size > 0 ? { kinds: [...reports.values()] } : undefined;
}

function isWellFormed({ state, fault, expiresAtMs }: CertificateTrouble): boolean {
  if (!(expiresAtMs >= 0 && expiresAtMs <= LATEST_MS)) return false;
  if (state === "expiring") return fault === "";
  return (state === "unusable" || state === "renewal_refused") && isCertificateFault(fault);
}
