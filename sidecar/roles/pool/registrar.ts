import type { PoolSettings } from "../../../proto/generated/halocast/v1/pool.ts";
import { Authority } from "../../../common/identity/authority.ts";
import { now } from "../../../common/process/alarm.ts";
import { PoolRegistrar } from "../../core/pool/pool-registrar.ts";
import { GrpcPoolServer } from "../../grpc/pool-server.ts";
import type { Pod, Running } from "../pod.ts";
import { serveCertificates } from "../pool-certificates.ts";

export interface PoolRegistrarOptions {
  /** The pool's certificate authority, in PEM. */
  readonly authority: string;
  readonly settings: PoolSettings;
}

/** Starts a pool's registrar, which gives the pool's edges their certificates, their channels and their distributions. */
export function startPoolRegistrar(pod: Pod, options: PoolRegistrarOptions): Running {
  const { endpoint } = pod;
  // The stored settings may be older than those that the last registrar was given.
  const { distributions } = options.settings;
  const settings = { ...options.settings, distributions: distributions && { ...distributions, isProvisional: true } };
  const registrar = new PoolRegistrar(settings, new Authority(options.authority).generation, now());
  const server = new GrpcPoolServer(endpoint, registrar);
  const certificates = serveCertificates(pod, options.authority, {
    settings: () => registrar.settings,
    onRotated: (generation) => registrar.rotate(generation, now()),
    mayExtend: (edge) => registrar.isInGoodStanding(edge),
  });
  pod.metrics.gauge("invitationExpiry", () => registrar.firstExpiryMs / 1000);
  return {
    get ready() {
      return endpoint.identity.credential !== undefined;
    },
    drain: () => Promise.resolve(),
    close: () => {
      certificates.stop();
      server.close();
    },
  };
}
