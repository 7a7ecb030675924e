import type { Certificate } from "../../../proto/generated/halocast/v1/enrolment.ts";
import type { PoolSettings } from "../../../proto/generated/halocast/v1/pool.ts";
import { RegistrarService, type RegistrarServer } from "../../../proto/generated/halocast/v1/services.ts";
import { messageOf } from "../../../common/base/message-of.ts";
import { Authority } from "../../../common/identity/authority.ts";
import { answerWith } from "../../../common/identity/refusal.ts";
import { now } from "../../../common/process/alarm.ts";
import { Issuer } from "../../certificates/issuer.ts";
import { Renewal } from "../../certificates/renewal.ts";
import { PoolRegistrar } from "../../core/pool/pool-registrar.ts";
import { GrpcPoolServer } from "../../grpc/pool-server.ts";
import { entrust } from "../../grpc/registrar-server.ts";
import type { Pod, Running } from "../pod.ts";

export interface PoolRegistrarOptions {
  /** The pool's certificate authority, in PEM. */
  readonly authority: string;
  readonly settings: PoolSettings;
}

/** Starts a pool's registrar, which gives the pool's edges their certificates and their list of channels. */
export function startPoolRegistrar(pod: Pod, options: PoolRegistrarOptions): Running {
  const { endpoint, log } = pod;
  const { identity } = endpoint;
  const issuer = new Issuer(new Authority(options.authority), () => ({
    ...registrar.settings,
    uploadBps: { edge: registrar.settings.uploadBps },
  }));
  const registrar: PoolRegistrar = new PoolRegistrar(options.settings, issuer.authority.generation, now());
  const issueOwn = (): Promise<Certificate> => issuer.issueOwn(pod.options.id, identity.publicDer);
  const renewal = new Renewal(identity, issueOwn, (error) => pod.fail(messageOf(error)));
  const server = new GrpcPoolServer(endpoint, registrar);
  pod.metrics.gauge("invitationExpiry", () => registrar.firstExpiryMs / 1000);

  const takeUp = (authority: Authority): void => {
    issuer.authority = authority;
    renewal.hurry();
    registrar.rotate(authority.generation, now());
    log.info({ generation: authority.generation }, "took up a new authority");
  };
  const certificates: Pick<RegistrarServer, "enrol" | "entrust"> = {
    enrol: ({ request }, answer) =>
      answerWith(answer, async () => {
        const { certificate, credential } = await issuer.enrol(
          request,
          (edge) => registrar.sessionOf(edge) !== undefined,
        );
        server.renewed(credential);
        return certificate;
      }),
    entrust: ({ request }, answer) => answerWith(answer, () => entrust(request.pem, { entrust: takeUp }, issuer)),
  };
  endpoint.addService(RegistrarService, certificates);
  return {
    get ready() {
      return identity.credential !== undefined;
    },
    drain: () => Promise.resolve(),
    close: () => {
      renewal.stop();
      server.close();
    },
  };
}
