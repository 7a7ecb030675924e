import type { Bans, Grants, Terms } from "../../../../proto/generated/halocast/v1/session.ts";
import { Autonomy, type AutonomyHost } from "./strategy-runner.ts";
import { isCard } from "../../../../common/model/peer-record.ts";
import type { Sampling } from "../../sampling/peer-sampler.ts";
import { selfOrganising } from "../../../../topologies/index.ts";
import type { Downlink, DownlinkHost } from "../download/downlink.ts";
import type { Entitlements } from "../upload/subscription-acl.ts";

export interface SelfRuleHost extends Omit<DownlinkHost, "autonomy"> {
  readonly downlink: Downlink;
  readonly entitlements: Entitlements;
  readonly sampling: Sampling;
  readonly isLeaving: () => boolean;
}

/** Starts, renews and ends an edge's part in a topology that organises itself, and connects it to the data path. */
export class SelfRule {
  autonomy: Autonomy | undefined;
  /** As the last pulse had it. */
  areSlotsShort = false;
  readonly #host: SelfRuleHost;
  #bans: Bans | undefined;

  constructor(host: SelfRuleHost) {
    this.#host = host;
  }

  follow(terms: Terms): void {
    const { organisation: rules } = terms;
    const card = rules?.card;
    const kind = rules && selfOrganising(rules.topology);
    if (!kind || !isCard(card)) return this.end();
    if (this.autonomy?.rules.topology === rules.topology && this.autonomy.rules.stripes === rules.stripes)
      return this.autonomy.renew(terms, { ...rules, card });
    this.end();
    this.autonomy = new Autonomy(this.#dataPath(), terms, { ...rules, card }, kind.organise);
    if (this.#bans) this.ban(this.#bans);
  }

  ban(bans: Bans): void {
    this.#bans = bans;
    this.autonomy?.ban(bans, this.#host.nowMs());
  }

  end(): void {
    this.autonomy?.close();
    this.autonomy = undefined;
  }

  #dataPath(): AutonomyHost {
    const host = this.#host;
    const { emit, tell, random, sampling, isLeaving, downlink, entitlements } = host;
    const { window, receiver, parentage } = downlink;
    const localMs = (): number => host.clock.toLocal(host.nowMs());
    const change = (grants: Grants): void => entitlements.change(grants, "self", host.terms().latencyMs, localMs());
    return {
      emit,
      tell,
      random,
      sampling,
      isLeaving,
      isOverloaded: () => host.overload.isOngoing,
      parentage,
      blocks: {
        get: (sequence) => window.get(sequence),
        isAtLastChance: (sequence) => receiver?.isAtLastChance(sequence) ?? false,
        get next() {
          return receiver?.next ?? 0;
        },
        get highest() {
          return window.highest;
        },
      },
      outflow: {
        get sentBlocks() {
          return host.uplink.sentBlocks;
        },
        debtMs: () => host.uplink.debtMs(localMs()),
      },
      areSlotsShort: () => this.areSlotsShort,
      imposedStreams: () => entitlements.imposedStreams,
      grant: (grant) => change({ given: [grant], withdrawn: [] }),
      withdraw: (grant, handover) => {
        const subscriber = grant.child?.id ?? "";
        if (handover !== undefined && !entitlements.isImposed(grant))
          host.uplink.retire({ ...grant, subscriber, handover }, localMs());
        change({ given: [], withdrawn: [grant] });
      },
      fetch: (from, sequence, timeoutMs) => downlink.fetch(from, sequence, timeoutMs),
    };
  }
}
