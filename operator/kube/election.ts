import type { KubernetesObject } from "@kubernetes/client-node";
import type { Logger } from "pino";
import { messageOf } from "../../common/base/message-of.ts";
import { unless } from "./client/api-error.ts";
import type { Api } from "./client/api.ts";
import { ownMetadata, type Installation } from "./installation.ts";

/** The timing of Kubernetes' own controllers. A leader stops 5 s before anyone else may start. */
const LEASE_SECONDS = 15;
const RENEW_DEADLINE_MS = 10_000;
const RETRY_MS = 2000;

interface Lease extends KubernetesObject {
  readonly spec?: { holderIdentity?: string; leaseDurationSeconds?: number; leaseTransitions?: number };
}

/** One unbroken stretch as the leader. */
export interface Term {
  readonly signal: AbortSignal;
  /** Whether the term still lasts. It reads the clock, so it is right even just after a pause of the process. */
  readonly isHeld: () => boolean;
}

export interface Candidate {
  readonly installation: Installation;
  readonly identity: string;
  readonly log: Logger;
  elected(term: Term): void;
}

/**
 * Elects a leader by a Lease. A lease has expired when it has not changed for its duration on this process's own clock,
 * so the replicas' clocks need not agree. A leader that cannot renew gives up, and becomes a candidate again.
 */
export class Election {
  readonly #api: Api;
  readonly #candidate: Candidate;
  #term: AbortController | undefined;
  #heldUntilMs = 0;
  #deadline: NodeJS.Timeout | undefined;
  #next: NodeJS.Timeout | undefined;
  #round: Promise<void>;
  #seen = { record: "", atMs: 0 };
  #lastProblem: string | undefined;
  #resigned = false;

  constructor(api: Api, candidate: Candidate) {
    this.#api = api.with({ timeoutMs: RENEW_DEADLINE_MS / 2.5 });
    this.#candidate = candidate;
    this.#round = this.#campaign();
  }

  get isLeader(): boolean {
    return this.#term !== undefined && performance.now() < this.#heldUntilMs;
  }

  /** Ends the term, and frees the lease so that another replica need not wait it out. */
  async resign(): Promise<void> {
    this.#resigned = true;
    clearTimeout(this.#next);
    await this.#round;
    if (!this.#term) return;
    this.#endTerm("stopping");
    try {
      const lease = await this.#read();
      if (lease?.spec?.holderIdentity === this.#candidate.identity) await this.#write(lease, { holderIdentity: "" });
    } catch (error) {
      this.#candidate.log.warn(messageOf(error));
    }
  }

  async #campaign(): Promise<void> {
    const startedAtMs = performance.now();
    try {
      if (await this.#tryToHold()) this.#hold(startedAtMs + RENEW_DEADLINE_MS);
      this.#lastProblem = undefined;
    } catch (error) {
      if (messageOf(error) !== this.#lastProblem) this.#candidate.log.warn(messageOf(error));
      this.#lastProblem = messageOf(error);
    }
    if (!this.#resigned) this.#next = setTimeout(() => void (this.#round = this.#campaign()), RETRY_MS);
  }

  async #tryToHold(): Promise<boolean> {
    const { identity, installation } = this.#candidate;
    const lease = await this.#read();
    const { holderIdentity, leaseDurationSeconds = LEASE_SECONDS, leaseTransitions = -1 } = lease?.spec ?? {};
    const record = JSON.stringify(lease?.spec ?? {});
    if (record !== this.#seen.record) this.#seen = { record, atMs: performance.now() };
    // A MicroTime must have six digits of fraction.
    const now = new Date().toISOString().replace("Z", "000Z");
    if (lease && holderIdentity === identity) return this.#write(lease, { renewTime: now });

    if (holderIdentity) this.#endTerm(`${holderIdentity} holds the lease`);
    if (holderIdentity && performance.now() - this.#seen.atMs < leaseDurationSeconds * 1000) return false;
    const spec = {
      holderIdentity: identity,
      leaseDurationSeconds: LEASE_SECONDS,
      leaseTransitions: leaseTransitions + 1,
      acquireTime: now,
      renewTime: now,
    };
    if (lease) return this.#write(lease, spec);
    const first = {
      kind: "Lease" as const,
      metadata: await ownMetadata(this.#api, installation, installation.name),
      spec,
    };
    return (await unless(409, this.#api.create(first))) !== undefined;
  }

  #read(): Promise<Lease | undefined> {
    return this.#api.get<Lease>({ kind: "Lease", ...this.#candidate.installation });
  }

  /** Updates the Lease. It resolves with false if someone else wrote first. */
  async #write(lease: Lease, fields: object): Promise<boolean> {
    const next = { ...lease, kind: "Lease" as const, spec: { ...lease.spec, ...fields } };
    return (await unless(409, this.#api.update(next))) !== undefined;
  }

  #hold(untilMs: number): void {
    const expire = (): void => this.#endTerm("the lease could not be renewed in time");
    if (!this.isLeader) expire();
    this.#heldUntilMs = untilMs;
    clearTimeout(this.#deadline);
    this.#deadline = setTimeout(expire, untilMs - performance.now());
    if (this.#term) return;
    const term = (this.#term = new AbortController());
    this.#candidate.log.info("leading");
    this.#candidate.elected({ signal: term.signal, isHeld: () => this.#term === term && this.isLeader });
  }

  #endTerm(reason: string): void {
    if (!this.#term) return;
    clearTimeout(this.#deadline);
    this.#candidate.log.info({ reason }, "no longer leading");
    this.#term.abort();
    this.#term = undefined;
  }
}
