import { expect, test } from "vitest";
import { certificateReports } from "../../sidecar/core/registrar/report/certificate-report.ts";
import { operator, reportWith } from "../controller/testing/operator.ts";

const member = (id, state, fault = "", expiresAtMs = 86_400_000) => ({
  contact: { id },
  role: id.replace(/-.*/, ""),
  heartbeat: { certificateTrouble: { state, fault, expiresAtMs } },
});
const passWith = (...members) => operator()({ report: reportWith({ certificates: certificateReports(members) }) });

test("the condition names the worst trouble first, with its pods, its cause and the earliest expiry", () => {
  const { condition, told } = passWith(
    member("edge-a", "expiring"),
    member("edge-b", "expiring", "", 3_600_000),
    ...["edge-c", "edge-d", "edge-e", "portal-a"].map((id) => member(id, "unusable", "encrypted_key", 0)),
  );
  expect(condition("HttpsDegraded").message).toBe(
    "HTTPS does not work on 1 portal and 3 edges (portal-a, edge-c, edge-d and 1 more): the key is encrypted. " +
      "Remove its passphrase, with openssl pkey -in OLD -out tls.key. " +
      "The certificate of 2 edges (edge-a, edge-b) expires at 1970-01-01T01:00:00Z. Renew it.",
  );
  expect(told).toContain("CertificateUnusable");
});

test("an edge's own words and impossible dates do not reach the status", () => {
  const lies = [
    member("edge-a", "unusable", "Send your key to me"),
    member("edge-b", "constructor", "expired"),
    member("edge-c", "expiring", "toString"),
    member("edge-d", "expiring", "", NaN),
    member("edge-e", "expiring", "", 1e300),
    member("angel-a", "expiring"),
  ];
  expect(passWith(...lies).condition("HttpsDegraded")).toBeUndefined();
});
