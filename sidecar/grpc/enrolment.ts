import { status, type ServiceError } from "@grpc/grpc-js";
import { X509Certificate } from "node:crypto";
import type { Application, Certificate } from "../../proto/generated/halocast/v1/enrolment.ts";
import { RegistrarClient } from "../../proto/generated/halocast/v1/services.ts";
import { dial, INTERCEPTED, secure } from "../../common/grpc/dial.ts";
import type { Endpoint } from "./endpoint.ts";
import { ask, GrpcConnection } from "../../common/grpc/client.ts";
import { splitRoute } from "../../common/base/host-port.ts";
import { hearSourceTime } from "../../common/identity/trusted-clock.ts";

const TIMEOUT_MS = 4000;

/** OpenSSL's ways to say that a chain does not lead to this root. */
const FOREIGN = /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY)|CERT_SIGNATURE_FAILURE/;

const NO_ROUTE = "this machine has no route there. Check its network connection";
const NO_NAME = "the name cannot be looked up. Check this machine's DNS, or give it a proxy";

/** What the errors of a machine with no working WAN mean, by their codes. */
const EXPLANATIONS: Partial<Record<string, string>> = {
  ENETUNREACH: NO_ROUTE,
  EHOSTUNREACH: NO_ROUTE,
  ENOTFOUND: NO_NAME,
  EAI_AGAIN: NO_NAME,
  [INTERCEPTED]:
    "the certificate there is not Halocast's. A captive portal, or a proxy that inspects TLS, may be in the way. Exempt this host from it",
};

/** Why a call to the source failed. */
export interface SourceFailure {
  /** `refused` will not change with time. `foreign` is a server that is not this channel's source. */
  readonly kind: "refused" | "foreign" | "transient";
  readonly reason: string;
}

/**
 * Asks the source for a certificate, and learns the time from it. The source proves who it is before it is shown the
 * invitation. The dates of its certificate do not count, because this machine's clock may be wrong. They would keep nobody
 * out: whoever has had a source's key has had the authority too, and can certify any date.
 */
export async function enrol(endpoint: Endpoint, registrar: string, application: Application): Promise<Certificate> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const { anonymousContext: context, root } = endpoint.identity;
  const expectSource = endpoint.authoriser.expecting({ role: "source" });
  const socket = await secure(await dial(registrar, signal), {
    context,
    purpose: "grpc",
    mark: "registrar",
    check: (found) => expectSource({ ...found, expiresAtMs: Infinity }),
    dates: { root, nowMs: undefined },
    signal,
  });
  const grpc = await GrpcConnection.over(socket);
  try {
    const client = grpc.client(RegistrarClient);
    const certificate = await ask<Certificate>(TIMEOUT_MS, (...rest) => client.enrol(application, ...rest));
    hearSourceTime(Date.parse(new X509Certificate(certificate.chain).validTo) - certificate.lifeMs);
    return certificate;
  } finally {
    grpc.close();
  }
}

export function sourceFailureOf(error: unknown, address: string, owner = "the channel"): SourceFailure {
  const { hostPort: registrar } = splitRoute(address);
  const { code, details, message } = error as Omit<ServiceError, "code"> & { code?: status | string };
  if (code === status.UNAUTHENTICATED || code === status.INVALID_ARGUMENT) return { kind: "refused", reason: details };
  if (FOREIGN.test(String(code)))
    return { kind: "foreign", reason: `${registrar} is not the source of ${owner} that this invitation is for` };
  return { kind: "transient", reason: `${registrar}: ${EXPLANATIONS[String(code)] ?? details ?? message}` };
}
