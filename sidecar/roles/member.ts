import type { Application, Certificate } from "../../proto/generated/halocast/v1/enrolment.ts";
import type { Invitation } from "../../common/identity/invitation.ts";
import { ExtensionFile } from "../certificates/extension-file.ts";
import { Renewal } from "../certificates/renewal.ts";
import { isOutside } from "../../common/model/credential.ts";
import { joinAddress } from "../../common/base/host-port.ts";
import { enrol, sourceFailureOf } from "../grpc/enrolment.ts";
import { remoteRegistrar } from "../grpc/registrar-session.ts";
import type { OpenSession } from "../drivers/ports.ts";
import { startPeer, type RoleParts, type RunningPeer, type SourceAccess } from "./peer.ts";
import type { Pod } from "./pod.ts";

/** The options of every role but the source. */
export interface MemberOptions {
  readonly token: string;
  readonly invitation: Invitation;
  /** The name that the pod asks for in its certificate. */
  readonly name: string;
  readonly registrar: string;
  /** The Kubernetes node, which can give an edge its zone and upload. */
  readonly node?: string | undefined;
  readonly zone?: string | undefined;
  readonly uploadBps?: number | undefined;
  readonly isUploadAuto?: boolean | undefined;
  /** On a pool's edge: what keeps the process's certificate fresh. Without it, the member does that itself. */
  readonly renewal?: SourceAccess["renewal"];
  /** Where an edge keeps the extensions of a renewable invitation. */
  readonly stateFolder?: string | undefined;
}

export interface RunningMember extends RunningPeer {
  /** The pod's own IP address, as it last gave it to the registrar. */
  readonly localHost: () => string;
}

/** Starts a peer that enrols and joins the registrar. With no parts added, it is an angel, a helper or the store. */
export function startMember(pod: Pod, options: MemberOptions, parts?: RoleParts): RunningMember {
  const { registrar, node } = options;
  let ownHost = "";
  let directAddress: string | undefined;
  const obtain = async (application: Application): Promise<Certificate> => {
    // After a handover, the address that the pod was given may no longer lead to any source.
    const active = running?.peer.config.sources?.active;
    const fromActive = active && (await enrol(pod.endpoint, active, application).catch(() => undefined));
    const certificate = fromActive || (await enrol(pod.endpoint, registrar, application));
    directAddress = certificate.registrar;
    return certificate;
  };
  let running: RunningPeer | undefined = undefined;
  const renewal = options.renewal ?? keepCertified(pod, options, obtain);
  const openSession = remoteRegistrar({
    endpoint: pod.endpoint,
    registrar,
    channel: pod.options.channel,
    addressFor: (localHost) => joinAddress((ownHost = pod.options.host ?? localHost), pod.ports.grpc),
    takeDirectAddress: () => {
      const address = directAddress;
      directAddress = undefined;
      return address;
    },
    onDistrusted: () => renewal.hurry(),
  });
  const guarded: OpenSession = (listener, target) =>
    openSession(
      {
        onMessage: (message) => pod.guard(() => listener.onMessage(message)),
        onClosed: (reason) => pod.guard(() => listener.onClosed(reason)),
      },
      target,
    );
  running = startPeer(pod, { openSession: guarded, registrar, renewal, node }, parts);
  return Object.assign(running, { localHost: () => ownHost });
}

/** Gets the pod its certificates by `obtain`, and fails the pod if its invitation is refused. */
export function keepCertified(
  pod: Pod,
  { token, invitation, name, registrar, zone = "", uploadBps, isUploadAuto, stateFolder }: MemberOptions,
  obtain: (application: Application) => Promise<Certificate>,
): Renewal {
  const { endpoint, log } = pod;
  const application = {
    invitation: token,
    name,
    publicKey: endpoint.identity.publicDer,
    zone,
    uploadBps,
    isUploadAuto,
  };
  let lastReason = "";
  endpoint.identity.on("certified", () => (lastReason = ""));
  const failed = (error: unknown): void => {
    const { kind, reason } = sourceFailureOf(error, registrar, invitation.isPool ? "the pool" : "the channel");
    // Another channel's source is fatal to a pod, which reads the new invitation when it restarts. An outside edge that
    // has been a member keeps trying, since it would only stay off.
    const isFinal =
      kind === "refused" || (kind === "foreign" && !(isOutside(invitation) && endpoint.identity.credential));
    if (isFinal) pod.fail(`cannot join ${invitation.channel}: ${reason}.`);
    else if (reason !== lastReason) log.warn({ reason }, "cannot get a certificate; retrying");
    lastReason = reason;
  };
  const extensions = invitation.renewsForMs
    ? new ExtensionFile(stateFolder, pod.options.id, invitation.expiresAtMs ?? 0, log)
    : undefined;
  const renew = async (): Promise<Certificate> => {
    const certificate = await obtain({ ...application, extension: extensions?.held });
    await extensions?.keep(certificate.extension);
    return certificate;
  };
  return new Renewal(endpoint.identity, renew, failed);
}
