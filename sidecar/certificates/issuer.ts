import { status } from "@grpc/grpc-js";
import type { Application, Certificate } from "../../proto/generated/halocast/v1/enrolment.ts";
import type { Settings } from "../../proto/generated/halocast/v1/report.ts";
import { TokenBuckets, scaledRate } from "../../common/base/token-bucket.ts";
import { rateLimitKeyOf, isOutside, type Credential } from "../../common/model/credential.ts";
import { siteProblem } from "../core/registrar/state/sites.ts";
import { Refusal } from "../../common/identity/refusal.ts";
import { authorityHolder, type Authority } from "../../common/identity/authority.ts";
import { readInvitation, type Invitation } from "../../common/identity/invitation.ts";
import { readExtension } from "../../common/identity/extension.ts";
import { fingerprintOf, isPublicKey } from "../../common/identity/keys.ts";
import { idOf, nameProblem } from "../../common/identity/names.ts";
import type { Subject } from "../../common/identity/subject.ts";
import { LruMap } from "../../common/base/lru-map.ts";

/** The rate limit on enrolments: for each use of an invitation, or each name among the cluster's pods. */
const APPLICATIONS = { burst: 20, perSecond: 2 };
const MAX_REMEMBERED = 1024;
/** An extension is replaced once this share of its life has passed. An edge writes each to its disk. */
const EXTENDED_AT = 1 / 30;

type IssuerSettings = Pick<Settings, "revoked" | "certificateLifetimeMs" | "uploadBps" | "isUploadAuto">;

/** Whether an edge is in good standing, and so may have an extension of this invitation. */
export type MayExtend = (edge: Pick<Credential, "id" | "key">, invitation: Invitation) => boolean;

/** The source's certificate issuer: it checks an invitation, and gives a certificate for it. */
export class Issuer {
  authority: Authority;
  readonly #settings: () => IssuerSettings;
  readonly #applications = new TokenBuckets();
  /** By token, the invitations whose signature has been checked. A crowd usually shares one. */
  readonly #verified = new LruMap<Invitation & { root: string }>(MAX_REMEMBERED);

  constructor(authority: Authority, settings: () => IssuerSettings) {
    this.authority = authority;
    this.#settings = settings;
  }

  issueOwn(name: string, publicDer: Uint8Array): Promise<Certificate> {
    const expiresAtMs = Date.now() + this.#settings().certificateLifetimeMs;
    return Promise.resolve(this.authority.issue(authorityHolder(name, "source"), publicDer, expiresAtMs));
  }

  /**
   * Issues a certificate, or throws a Refusal that says why not. Only a member gets an extension. Otherwise the holder of
   * an invitation could collect them for any number of names, and admit new machines after its expiry.
   */
  async enrol(
    application: Application,
    mayExtend: MayExtend = () => false,
  ): Promise<{ certificate: Certificate; credential: Credential }> {
    const { authority } = this;
    const invitation = await this.#validInvitation(application.invitation);
    const subject = this.#subjectOf(application, invitation);
    const heldUntilMs = await this.#validUntilMs(invitation, subject.id, application.extension?.token);
    const maxUses = Math.max(1, subject.maxUses);
    const rate = scaledRate(APPLICATIONS, maxUses);
    if (!this.#applications.of(rateLimitKeyOf(subject)).take(rate, performance.now()))
      throw new Refusal(status.RESOURCE_EXHAUSTED, "this invitation is being used too often");
    const { publicKey } = application;
    const key = fingerprintOf(publicKey);
    const extendedUntilMs = dueExtensionOf(application, invitation, heldUntilMs);
    const extension =
      extendedUntilMs !== undefined && mayExtend({ id: subject.id, key }, invitation)
        ? { edge: subject.id, expiresAtMs: extendedUntilMs }
        : undefined;
    const expiresAtMs = Math.min(
      Date.now() + this.#settings().certificateLifetimeMs,
      extension?.expiresAtMs ?? heldUntilMs,
    );
    const certificate = authority.issue(subject, publicKey, expiresAtMs);
    if (extension) certificate.extension = await authority.extend(extension);
    else if (extendedUntilMs !== undefined) certificate.awaitsExtension = true;
    return { certificate, credential: { ...subject, key, generation: authority.generation, expiresAtMs } };
  }

  /** When the invitation ends for this edge: at its own expiry, or at that of the edge's extension. It throws if it has. */
  async #validUntilMs({ expiresAtMs = Infinity, renewsForMs }: Invitation, id: string, token = ""): Promise<number> {
    const extension = renewsForMs && token ? await readExtension(token, this.authority.root) : undefined;
    const extendedUntilMs = extension?.edge === id ? extension.expiresAtMs : 0;
    const untilMs = Math.max(expiresAtMs, extendedUntilMs);
    if (untilMs > Date.now()) return untilMs;
    const cause = extendedUntilMs > 0 ? "was away for too long to renew it" : "has no extension of it";
    const expiry = `the invitation expired at ${new Date(untilMs).toISOString()}`;
    return refuse(renewsForMs ? `${expiry}, and ${id} ${cause}. Make a new one with halocast token` : expiry);
  }

  async #validInvitation(token: string): Promise<Invitation> {
    const invitation =
      this.#verified.get(token) ?? (await readInvitation(token)) ?? refuse("the invitation is missing or damaged");
    const { root, id } = invitation;
    if (root !== this.authority.root) refuse("the invitation is for another channel");
    this.#verified.set(token, invitation);
    if (this.#settings().revoked.includes(id)) refuse(`the invitation ${id} is revoked`);
    return invitation;
  }

  #subjectOf(
    { name, publicKey, zone, uploadBps, isUploadAuto, extension }: Application,
    invitation: Invitation,
  ): Subject {
    const { revoked } = this.#settings();
    const problem =
      nameProblem(name, invitation) ??
      siteProblem({ zone, uploadBps }) ??
      (isPublicKey(publicKey) ? undefined : "the key is not Ed25519");
    if (problem) throw new Refusal(status.INVALID_ARGUMENT, problem);
    const id = idOf(name, invitation);
    if (revoked.includes(id)) throw new Refusal(status.UNAUTHENTICATED, `${id} is revoked`);
    const renews = invitation.renewsForMs !== undefined && extension !== undefined;
    return {
      id,
      role: invitation.role,
      invitation: invitation.id,
      maxUses: invitation.maxUses,
      // Peers end a connection at this time. An edge that renews is held to its certificate's expiry instead.
      invitedUntilMs: renews ? 0 : (invitation.expiresAtMs ?? 0),
      ...(renews && !extension.isKept && { restartableUntilMs: invitation.expiresAtMs }),
      zone: invitation.zone ?? zone,
      ...uploadOf({ uploadBps, isUploadAuto }, invitation, this.#settings()),
    };
  }
}

/** The expiry of the extension that an edge is due for, if it is due for one. */
function dueExtensionOf(
  { extension }: Application,
  { renewsForMs }: Invitation,
  heldUntilMs: number,
): number | undefined {
  if (!extension || !renewsForMs) return undefined;
  const untilMs = 1000 * Math.ceil((Date.now() + renewsForMs) / 1000);
  return untilMs - heldUntilMs >= EXTENDED_AT * renewsForMs ? untilMs : undefined;
}

function refuse(reason: string): never {
  throw new Refusal(status.UNAUTHENTICATED, reason);
}

/**
 * The upload in an edge's certificate. An outside edge can only lower what its invitation or the channel gives it: under
 * a figure, `auto` measures up to that figure, and under `auto`, a figure is the most that measurement may give.
 */
function uploadOf(
  asked: Pick<Application, "uploadBps" | "isUploadAuto">,
  invitation: Invitation,
  settings: IssuerSettings,
): Pick<Subject, "uploadBps" | "isUploadAuto"> {
  const auto = (uploadBps?: number): ReturnType<typeof uploadOf> => ({ uploadBps, isUploadAuto: true });
  const askedBps = asked.uploadBps === undefined ? undefined : Math.round(asked.uploadBps);
  if (askedBps === undefined && !asked.isUploadAuto)
    return invitation.isUploadAuto ? auto() : { uploadBps: invitation.uploadBps };
  if (!isOutside(invitation)) return asked.isUploadAuto ? auto(askedBps) : { uploadBps: askedBps };
  if (invitation.isUploadAuto || (invitation.uploadBps === undefined && settings.isUploadAuto)) return auto(askedBps);
  const uploadBps = Math.round(Math.min(askedBps ?? Infinity, invitation.uploadBps ?? settings.uploadBps.edge ?? 0));
  return asked.isUploadAuto ? auto(uploadBps) : { uploadBps };
}
