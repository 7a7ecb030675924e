import { status, type ServiceError } from "@grpc/grpc-js";
import type { Application, Certificate } from "../../proto/generated/halocast/v1/enrolment.ts";
import { RegistrarClient } from "../../proto/generated/halocast/v1/services.ts";
import { dial, secure } from "../../common/grpc/dial.ts";
import type { Endpoint } from "./endpoint.ts";
import { ask, GrpcConnection } from "../../common/grpc/client.ts";

const TIMEOUT_MS = 4000;

/** OpenSSL's ways to say that a chain does not lead to this root. */
const FOREIGN = /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY)|CERT_SIGNATURE_FAILURE/;

/** Why a call to the source failed. */
export interface SourceFailure {
  /** `refused` will not change with time. `foreign` is a server that is not this channel's source. */
  readonly kind: "refused" | "foreign" | "transient";
  readonly reason: string;
}

/** Asks the source for a certificate. The source proves who it is before it is shown the invitation. */
export async function enrol(endpoint: Endpoint, registrar: string, application: Application): Promise<Certificate> {
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const context = endpoint.identity.anonymousContext;
  const check = endpoint.authoriser.expecting({ role: "source" });
  const grpc = await GrpcConnection.over(
    await secure(await dial(registrar, signal), { context, purpose: "grpc", mark: "registrar", check, signal }),
  );
  try {
    return await ask<Certificate>(TIMEOUT_MS, (...rest) => grpc.client(RegistrarClient).enrol(application, ...rest));
  } finally {
    grpc.close();
  }
}

export function sourceFailureOf(error: unknown, registrar: string): SourceFailure {
  const { code, details, message } = error as Omit<ServiceError, "code"> & { code?: status | string };
  if (code === status.UNAUTHENTICATED || code === status.INVALID_ARGUMENT) return { kind: "refused", reason: details };
  if (FOREIGN.test(String(code)))
    return { kind: "foreign", reason: `${registrar} is not the source of the channel that this invitation is for` };
  if (code === "CERT_HAS_EXPIRED" || code === "CERT_NOT_YET_VALID")
    return {
      kind: "transient",
      reason: `the source's certificate is not valid at ${new Date().toISOString()}. Check this machine's clock`,
    };
  return { kind: "transient", reason: `${registrar}: ${details ?? message}` };
}
