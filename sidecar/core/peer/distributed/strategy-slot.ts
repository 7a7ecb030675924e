import type { DenyList, Grants, PeerConfig } from "../../../../proto/generated/halocast/v1/session.ts";
import { StrategyRunner, type StrategyRunnerHost } from "./strategy-runner.ts";
import { isPeerRecord } from "../../../../common/model/peer-record.ts";
import type { LevelOf } from "../../sampling/gradient.ts";
import type { DistributedTopology } from "../../../../topologies/contract/topology.ts";
import type { Downlink, DownlinkHost } from "../download/downlink.ts";
import type { SubscriptionAcl } from "../upload/subscription-acl.ts";

export interface SelfRuleHost extends Omit<DownlinkHost, "runner"> {
  readonly downlink: Downlink;
  readonly acl: SubscriptionAcl;
  readonly levelOf?: LevelOf;
  readonly topologies: Readonly<Record<string, DistributedTopology>>;
  readonly isLeaving: () => boolean;
}

/** Starts, renews and ends an edge's part in a topology that organises itself, and connects it to the data path. */
export class SelfRule {
  runner: StrategyRunner | undefined;
  /** As the last pulse had it. */
  areSlotsShort = false;
  readonly #host: SelfRuleHost;
  #denyList: DenyList | undefined;

  constructor(host: SelfRuleHost) {
    this.#host = host;
  }

  follow(config: PeerConfig): void {
    const { strategy: rules } = config;
    const record = rules?.record;
    const { topologies } = this.#host;
    const kind = rules && Object.hasOwn(topologies, rules.topology) && topologies[rules.topology];
    if (!kind || !isPeerRecord(record)) return this.end();
    if (this.runner?.strategyConfig.topology === rules.topology && this.runner.strategyConfig.stripes === rules.stripes)
      return this.runner.renew(config, { ...rules, record });
    this.end();
    this.runner = new StrategyRunner(this.#dataPath(), config, { ...rules, record }, kind.createStrategy);
    if (this.#denyList) this.ban(this.#denyList);
  }

  ban(denyList: DenyList): void {
    this.#denyList = denyList;
    this.runner?.ban(denyList, this.#host.nowMs());
  }

  end(): void {
    this.runner?.close();
    this.runner = undefined;
  }

  #dataPath(): StrategyRunnerHost {
    const host = this.#host;
    const { emit, tell, random, levelOf, isLeaving, downlink, acl } = host;
    const { window, receiver, parentSet } = downlink;
    const localMs = (): number => host.clock.toLocal(host.nowMs());
    const change = (grants: Grants): void => acl.change(grants, "self", host.config().latencyMs, localMs());
    return {
      emit,
      tell,
      random,
      levelOf,
      isLeaving,
      isOverloaded: () => host.overload.isOngoing,
      parentSet,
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
      assignedStreams: () => acl.assignedStreams,
      grant: (grant) => change({ given: [grant], withdrawn: [] }),
      withdraw: (grant, handover) => {
        const subscriber = grant.child?.id ?? "";
        if (handover !== undefined && !acl.isAssigned(grant))
          host.uplink.retire({ ...grant, subscriber, handover }, localMs());
        change({ given: [], withdrawn: [grant] });
      },
      fetch: (from, sequence, timeoutMs) => downlink.fetch(from, sequence, timeoutMs),
    };
  }
}
