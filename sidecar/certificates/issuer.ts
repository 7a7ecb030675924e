import { status } from "@grpc/grpc-js";
import type { Application, Certificate } from "../../proto/generated/halocast/v1/enrolment.ts";
import type { Settings } from "../../proto/generated/halocast/v1/report.ts";
import { TokenBuckets, scaledRate } from "../../common/base/token-bucket.ts";
import { rateLimitKeyOf, isOutside, type Credential } from "../../common/model/credential.ts";
import { siteProblem } from "../core/registrar/state/sites.ts";
import { Refusal } from "../../common/identity/refusal.ts";
import { authorityHolder, type Authority } from "../../common/identity/authority.ts";
import { readInvitation, type Invitation } from "../../common/identity/invitation.ts";
import { fingerprintOf, isPublicKey } from "../../common/identity/keys.ts";
import { idOf, nameProblem } from "../../common/identity/names.ts";
import type { Subject } from "../../common/identity/subject.ts";
import { LruMap } from "../../common/base/lru-map.ts";

/** The rate limit on enrolments: for each use of an invitation, or each name among the cluster's pods. */
const APPLICATIONS = { burst: 20, perSecond: 2 };
const MAX_REMEMBERED = 1024;

/** The source's certificate issuer: it checks an invitation, and gives a certificate for it. */
export class Issuer {
  authority: Authority;
  readonly #settings: () => Settings;
  readonly #applications = new TokenBuckets();
  /** By token, the invitations whose signature has been checked. A crowd usually shares one. */
  readonly #verified = new LruMap<Invitation & { root: string }>(MAX_REMEMBERED);

  constructor(authority: Authority, settings: () => Settings) {
    this.authority = authority;
    this.#settings = settings;
  }

  issueOwn(name: string, publicDer: Uint8Array): Promise<Certificate> {
    const expiresAtMs = Date.now() + this.#settings().certificateLifetimeMs;
    return Promise.resolve(this.authority.issue(authorityHolder(name, "source"), publicDer, expiresAtMs));
  }

  /** Issues a certificate, or throws a Refusal that says why not. */
  async enrol(application: Application): Promise<{ certificate: Certificate; credential: Credential }> {
    const { authority } = this;
    const invitation = await this.#validInvitation(application.invitation);
    const subject = this.#subjectOf(application, invitation);
    const maxUses = Math.max(1, subject.maxUses);
    const rate = scaledRate(APPLICATIONS, maxUses);
    if (!this.#applications.of(rateLimitKeyOf(subject)).take(rate, performance.now()))
      throw new Refusal(status.RESOURCE_EXHAUSTED, "this invitation is being used too often");
    const { publicKey } = application;
    const expiresAtMs = Math.min(
      Date.now() + this.#settings().certificateLifetimeMs,
      invitation.expiresAtMs ?? Infinity,
    );
    return {
      certificate: authority.issue(subject, publicKey, expiresAtMs),
      credential: { ...subject, key: fingerprintOf(publicKey), generation: authority.generation, expiresAtMs },
    };
  }

  async #validInvitation(token: string): Promise<Invitation> {
    const refuse = (reason: string): never => {
      throw new Refusal(status.UNAUTHENTICATED, reason);
    };
    const invitation =
      this.#verified.get(token) ?? (await readInvitation(token)) ?? refuse("the invitation is missing or damaged");
    const { root, id, expiresAtMs = Infinity } = invitation;
    if (root !== this.authority.root) refuse("the invitation is for another channel");
    this.#verified.set(token, invitation);
    if (expiresAtMs <= Date.now()) refuse(`the invitation expired at ${new Date(expiresAtMs).toISOString()}`);
    if (this.#settings().revoked.includes(id)) refuse(`the invitation ${id} is revoked`);
    return invitation;
  }

  #subjectOf({ name, publicKey, zone, uploadBps }: Application, invitation: Invitation): Subject {
    const { revoked, uploadBps: usual } = this.#settings();
    const problem =
      nameProblem(name, invitation) ??
      siteProblem({ zone, uploadBps }) ??
      (isPublicKey(publicKey) ? undefined : "the key is not Ed25519");
    if (problem) throw new Refusal(status.INVALID_ARGUMENT, problem);
    const id = idOf(name, invitation);
    if (revoked.includes(id)) throw new Refusal(status.UNAUTHENTICATED, `${id} is revoked`);
    const ceilingBps = isOutside(invitation) ? (invitation.uploadBps ?? usual.edge ?? 0) : Infinity;
    return {
      id,
      role: invitation.role,
      invitation: invitation.id,
      maxUses: invitation.maxUses,
      invitedUntilMs: invitation.expiresAtMs ?? 0,
      zone: invitation.zone ?? zone,
      uploadBps: uploadBps === undefined ? invitation.uploadBps : Math.round(Math.min(uploadBps, ceilingBps)),
    };
  }
}
