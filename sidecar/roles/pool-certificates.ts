import type { Certificate } from "../../proto/generated/halocast/v1/enrolment.ts";
import type { PoolSettings } from "../../proto/generated/halocast/v1/pool.ts";
import { RegistrarService, type RegistrarServer } from "../../proto/generated/halocast/v1/services.ts";
import { messageOf } from "../../common/base/message-of.ts";
import { Authority } from "../../common/identity/authority.ts";
import { answerWith } from "../../common/identity/refusal.ts";
import { Issuer, type MayExtend } from "../certificates/issuer.ts";
import { Renewal } from "../certificates/renewal.ts";
import { entrust } from "../grpc/registrar-server.ts";
import type { Pod } from "./pod.ts";

export interface CertificateOwner {
  settings(): PoolSettings;
  onRotated(generation: number): void;
  /** Without this, no edge gets an extension of its invitation here. */
  readonly mayExtend?: MayExtend;
}

/** Issues a pool's certificates, to this pod and by Registrar.Enrol, and takes a new authority by Registrar.Entrust. */
export function serveCertificates(
  pod: Pod,
  authorityPem: string,
  owner: CertificateOwner,
): { readonly generation: number; stop(): void } {
  const { identity } = pod.endpoint;
  const issuer = new Issuer(new Authority(authorityPem), () => ({
    ...owner.settings(),
    uploadBps: { edge: owner.settings().uploadBps },
  }));
  const issueOwn = (): Promise<Certificate> => issuer.issueOwn(pod.options.id, identity.publicDer);
  const renewal = new Renewal(identity, issueOwn, (error) => pod.fail(messageOf(error)));
  const takeUp = (authority: Authority): void => {
    issuer.authority = authority;
    renewal.hurry();
    owner.onRotated(authority.generation);
    pod.log.info({ generation: authority.generation }, "took up a new authority");
  };
  const service: Pick<RegistrarServer, "enrol" | "entrust"> = {
    enrol: ({ request }, answer) =>
      answerWith(answer, async () => (await issuer.enrol(request, owner.mayExtend)).certificate),
    entrust: ({ request }, answer) => answerWith(answer, () => entrust(request.pem, { entrust: takeUp }, issuer)),
  };
  pod.endpoint.addService(RegistrarService, service);
  return {
    get generation() {
      return issuer.authority.generation;
    },
    stop: () => renewal.stop(),
  };
}
