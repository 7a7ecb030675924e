import type { Logger } from "pino";
import type { CertificateTrouble } from "../../proto/generated/halocast/v1/https.ts";
import type { HttpServer } from "../../common/http/server.ts";
import { CERTIFICATE_STATES } from "../../common/model/certificate-health.ts";
import { CertificateFiles, type CertificatePaths } from "../../common/tls/certificate-files.ts";
import type { Metrics } from "../metrics/metrics.ts";

export interface HttpsOptions extends CertificatePaths {
  readonly port: number;
}

export interface PodHttps {
  readonly port: number;
  readonly certificate: CertificateFiles;
}

/** Serves a pod's routes over HTTPS too. The port opens whatever the files hold, and works once they are in order. */
export async function serveHttps(
  http: HttpServer,
  { port: wanted, ...paths }: HttpsOptions,
  metrics: Metrics,
  log: Logger,
): Promise<PodHttps> {
  const { port, setCertificate } = await http.listenSecurely(wanted);
  const certificate = new CertificateFiles(paths, log, setCertificate);
  await certificate.watch();
  metrics.gauge("httpsExpiry", () => certificate.health.expiresAtMs / 1000);
  metrics.gauge("httpsState", () =>
    CERTIFICATE_STATES.map((state) => [{ state }, Number(state === certificate.health.state)]),
  );
  return { port, certificate };
}

/** What a pod's heartbeat says of its certificate, if it has one and something is wrong. */
export function certificateTrouble(certificate: CertificateFiles | undefined): CertificateTrouble | undefined {
  const { state = "valid", fault = "", expiresAtMs = 0 } = certificate?.health ?? {};
  return state === "valid" ? undefined : { state, fault, expiresAtMs };
}
