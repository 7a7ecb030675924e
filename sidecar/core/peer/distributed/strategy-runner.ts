import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../../../proto/generated/halocast/v1/note.ts";
import type { InitialMass } from "../../../../proto/generated/halocast/v1/averages.ts";
import type {
  DenyList,
  Feed,
  Grant,
  Heartbeat,
  PeerConfig,
  StrategyConfig,
} from "../../../../proto/generated/halocast/v1/session.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { HeldBlock } from "../../../../common/model/block.ts";
import { canLinkTo, contactFor, isPeerRecord, type PeerRecord } from "../../../../common/model/peer-record.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import type * as Contract from "../../../../topologies/contract/strategy.ts";
import type { LevelOf } from "../../sampling/gradient.ts";
import { PeerSampler } from "../../sampling/peer-sampler.ts";
import type { Downlink } from "../download/downlink.ts";
import type { ParentSet } from "../download/parent-set.ts";
import type { ChosenParents, FaultReporter } from "../link-health/fault-reporter.ts";
import type { PlayoutBuffer } from "../playout/playout-buffer.ts";
import type { PeerContext } from "../shared/context.ts";
import type { SubscriptionAcl } from "../upload/subscription-acl.ts";
import type { Uplink } from "../upload/uplink.ts";
import { Aggregation } from "./aggregation.ts";
import { Audit } from "./audit.ts";
import { AvoidedPeers } from "./avoided-peers.ts";
import { IdleNotices } from "./idle-notices.ts";

/** The parts of the peer that a strategy steers. */
export interface DataPath {
  readonly parentSet: ParentSet;
  readonly downlink: Downlink;
  readonly uplink: Uplink;
  readonly acl: SubscriptionAcl;
  readonly faults: FaultReporter;
  readonly playout: PlayoutBuffer | undefined;
}

type EdgeConfig = StrategyConfig & { readonly record: PeerRecord };

const ignore = (): undefined => undefined;
const never = (): boolean => false;

/** Stands in for the runner while the registrar places this peer. It chooses no parent, and ignores every event. */
export const NO_STRATEGY = {
  isRunning: false,
  hasChosen: never,
  isPulling: never,
  pullSlotOf: ignore,
  avoid: ignore,
  avoidCheat: ignore,
  onBootstrapList: ignore,
  onDenyList: ignore,
  onInitialMass: ignore,
  onBlock: ignore,
  onFetchResult: ignore,
  onPeerLost: ignore,
  onRewind: ignore,
  onHeartbeat: ignore,
  advance: (): number => Infinity,
  close: ignore,
} as const;

/**
 * Runs an edge's strategy in a distributed topology, and is that strategy's context. It also runs what all strategies
 * share: peer sampling, aggregation and the audit of children. Times are on the source's clock.
 */
export class StrategyRunner implements Contract.StrategyContext, ChosenParents {
  readonly isRunning = true;
  readonly random: Random;
  readonly blocks: Contract.Blocks;
  readonly upload: Contract.UploadState;
  readonly sampler: PeerSampler;
  readonly strategy: Contract.Strategy;
  readonly #peer: PeerContext;
  readonly #path: DataPath;
  readonly #aggregation = new Aggregation(this, () => this.sampler.recentPartners);
  readonly #avoided = new AvoidedPeers();
  readonly #audit: Audit;
  /** The pulls under way, by the number of the fetch. An early pull has no sequence, so `isPulling` skips it. */
  readonly #pulls = new Map<number, { sequence?: number; done: Contract.PullDone }>();
  /** The grants that the strategy has given and not withdrawn, by stripe and child. */
  readonly #grants = new Map<string, Grant>();
  #strategyConfig: EdgeConfig;

  constructor(
    peer: PeerContext,
    path: DataPath,
    strategyConfig: EdgeConfig,
    createStrategy: (context: Contract.StrategyContext) => Contract.Strategy,
    levelOf: LevelOf | undefined,
  ) {
    const { playout, uplink } = path;
    this.#peer = peer;
    this.#path = path;
    this.#strategyConfig = strategyConfig;
    this.random = peer.random;
    this.blocks = {
      get: (sequence) => peer.window.get(sequence),
      isAtLastChance: (sequence) => playout?.isAtLastChance(sequence) ?? false,
      get next() {
        return playout?.next ?? 0;
      },
      get highest() {
        return peer.window.highest;
      },
    };
    this.upload = {
      get sentBlocks() {
        return uplink.sentBlocks;
      },
      debtMs: () => uplink.debtMs(this.#localNowMs),
    };
    this.sampler = new PeerSampler(this, {
      levelOf,
      isAvoided: (id) => this.#avoided.has(id, peer.sourceNowMs()) || this.#avoided.isDemoted(id),
      requestBootstrapList: () => peer.sendToRegistrar({ $case: "bootstrapRequest", value: {} }),
    });
    this.strategy = createStrategy(this);
    this.#audit = new Audit(this, this.strategy);
  }

  get config(): PeerConfig {
    return this.#peer.config();
  }

  get strategyConfig(): StrategyConfig {
    return this.#strategyConfig;
  }

  get record(): PeerRecord {
    return this.#strategyConfig.record;
  }

  get assignedFeeds(): readonly Feed[] {
    return this.#path.parentSet.assigned;
  }

  get streams(): number {
    return Math.max(0, this.#allStreams - this.#path.acl.assignedStreams);
  }

  get offeredStreams(): number {
    return Math.max(0, this.#allStreams - (this.#strategyConfig.verifierStreams ?? 0));
  }

  get areSlotsShort(): boolean {
    return this.#peer.areSlotsShort();
  }

  get isOverloaded(): boolean {
    return this.#peer.overload.isOngoing;
  }

  get #allStreams(): number {
    if (this.#peer.isLeaving()) return 0;
    const uploadBps = Math.min(this.config.uploadBps, this.record.attributes.uploadBps);
    return streamsFor(uploadBps, this.config.bitrateBps) * this.#strategyConfig.offeredShare;
  }

  get #localNowMs(): number {
    return this.#peer.clock.toLocal(this.#peer.sourceNowMs());
  }

  send(to: PeerRecord, body: Contract.Body, records: readonly PeerRecord[] = []): void {
    const message = { body, records: records as PeerRecord[] };
    this.#peer.emit({ type: "sendToEdge", from: this.record, to: contactFor(this.record, to), message });
  }

  setParent(stripe: number, parent: PeerRecord | undefined, handover?: number): void {
    const contact = parent && contactFor(this.record, parent);
    this.#path.parentSet.choose(this.#strategyConfig.stripes, stripe, contact, handover);
  }

  grant(child: PeerRecord, stripe: number): void {
    const { stripes } = this.#strategyConfig;
    const grant = { child: contactFor(this.record, child), stripes, stripe, urgent: false, turn: 0 };
    this.#grants.set(`${stripe} ${child.key}`, grant);
    this.#path.acl.change({ given: [grant], withdrawn: [] }, "self", this.#localNowMs);
  }

  withdraw(child: PeerRecord, stripe: number, handover?: number): void {
    const grant = this.#grants.get(`${stripe} ${child.key}`);
    this.#grants.delete(`${stripe} ${child.key}`);
    if (grant) this.#path.acl.withdrawOwn(grant, handover, this.#localNowMs);
  }

  pull(from: PeerRecord, sequence: number, timeoutMs: number, done: Contract.PullDone): void {
    this.#pulls.set(this.#path.downlink.fetch(contactFor(this.record, from), sequence, timeoutMs), { sequence, done });
  }

  pullEarly(from: PeerRecord, sequence: number, timeoutMs: number, done: Contract.PullDone): void {
    this.#pulls.set(this.#path.downlink.fetch(contactFor(this.record, from), sequence, timeoutMs), { done });
  }

  requestFallback(stripes: readonly number[]): void {
    this.#path.parentSet.requestFallback(stripes);
  }

  /** Avoids an edge that has failed to deliver. During an overload every parent seems to fail, and none is at fault. */
  avoid(id: string, nowMs: number): void {
    if (this.isOverloaded) return;
    if (!this.#avoided.has(id, nowMs)) {
      this.#path.faults.reportWithheld(id);
      this.#avoided.add(id, nowMs);
    }
    this.onPeerLost(id, nowMs);
  }

  avoidCheat(id: string, nowMs: number): void {
    this.#avoided.addCheat(id, nowMs);
    this.onPeerLost(id, nowMs);
  }

  /** Whether this edge takes blocks from a peer by its own choice, so that the registrar knows nothing of the link. */
  hasChosen(parent: string): boolean {
    if (this.config.lastResorts.some(({ id }) => id === parent)) return false;
    return !this.assignedFeeds.some((feed) => feed.parent?.id === parent);
  }

  isPulling(sequence: number): boolean {
    for (const pull of this.#pulls.values()) if (pull.sequence === sequence) return true;
    return false;
  }

  repairCandidates(): Contact[] {
    return this.strategy.repairCandidates().map((record) => contactFor(this.record, record));
  }

  holdRequest(id: string, sequence: number, resume: (nowMs: number) => void, nowMs: number): boolean {
    return this.strategy.holdRequest?.(id, sequence, resume, nowMs) ?? false;
  }

  /** The place of an edge's pull in the uplink's queue. An edge without a pull slot gets only spare upload. */
  pullSlotOf(id: string, sequence: number): "priority" | "normal" | undefined {
    if (!this.strategy.hasPullSlot(id)) return undefined;
    return this.strategy.isPriorityPull?.(id, sequence) ? "priority" : "normal";
  }

  /**
   * Takes a new config, or returns false if that needs a new strategy. The peer record stays the same object for as long
   * as its zone, attributes and signature are the same.
   */
  reconfigure(next: EdgeConfig): boolean {
    if (next.topology !== this.#strategyConfig.topology || next.stripes !== this.#strategyConfig.stripes) return false;
    const contentOf = ({ zone, attributes, signature }: PeerRecord): string =>
      JSON.stringify([zone, attributes, signature?.join()]);
    this.#strategyConfig = contentOf(next.record) === contentOf(this.record) ? { ...next, record: this.record } : next;
    return true;
  }

  onBootstrapList(records: readonly Contact[]): void {
    this.sampler.onBootstrapList(records.filter(isPeerRecord));
  }

  /** Drops the edges that are denied. A demoted edge may stay as a child, but as a free rider, and is nobody's parent. */
  onDenyList(denyList: DenyList, nowMs: number): void {
    const { denied, demoted, restored } = this.#avoided.update(denyList, this.record.id, nowMs);
    const parents = new Set(this.strategy.parents.map(({ id }) => id));
    for (const id of [...denied, ...demoted.filter((one) => parents.has(one))]) this.onPeerLost(id, nowMs);
    for (const id of demoted) this.sampler.forget(id);
    for (const id of [...demoted, ...restored]) this.strategy.onAuditResult(id, this.#avoided.isDemoted(id));
  }

  onInitialMass(initialMass: InitialMass): void {
    this.#aggregation.addInitialMass(initialMass);
  }

  onMessage(from: Contact, { body, records }: EdgeMessage, nowMs: number): void {
    if (!body || !isPeerRecord(from) || !records.every(isPeerRecord) || !canLinkTo(this.record, from)) return;
    if (this.#avoided.has(from.id, nowMs)) return;
    if (body.$case === "sampling") this.sampler.onMessage({ from, body: body.value, records });
    else if (body.$case === "idle") this.onPeerLost(from.id, nowMs);
    else if (body.$case === "audit") this.#audit.onMessage({ from, body: body.value, records }, nowMs);
    else if (body.$case === "averages") this.#aggregation.onMessage({ from, body: body.value, records }, nowMs);
    else this.strategy.onMessage({ from, body, records }, nowMs);
  }

  onBlock(held: HeldBlock, from: Contact, isPushed: boolean): void {
    this.#audit.onBlock(from.id);
    this.strategy.onBlock(held, from, isPushed);
  }

  onFetchResult(fetch: number, isFound: boolean, nowMs: number): void {
    const pull = this.#pulls.get(fetch);
    this.#pulls.delete(fetch);
    pull?.done(isFound, nowMs);
  }

  onPeerLost(id: string, nowMs: number): void {
    this.sampler.forget(id);
    this.strategy.onPeerLost(id, nowMs);
  }

  onRewind(sequence: number, nowMs: number): void {
    this.strategy.onRewind?.(sequence, nowMs);
  }

  /** Returns the strategy's part of a heartbeat. */
  onHeartbeat(lastChanceMs: number): Pick<Heartbeat, "hops" | "averages"> {
    return { hops: this.strategy.hops, averages: this.#aggregation.onHeartbeat(lastChanceMs) };
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    return Math.min(
      this.sampler.advance(nowMs),
      this.#aggregation.advance(nowMs),
      this.strategy.advance(nowMs),
      this.#audit.advance(nowMs),
      this.#path.parentSet.advance(nowMs),
    );
  }

  /** Tells this edge's parents, children and partners that it is going idle. The result answers any other edges. */
  announceIdle(): IdleNotices {
    const notices = new IdleNotices(this.record, this.#peer.emit);
    const parents = this.strategy.parents.map((record) => contactFor(this.record, record));
    const children = [...this.#grants.values()].flatMap(({ child }) => child ?? []);
    const byId = new Map([...parents, ...children, ...this.repairCandidates()].map((peer) => [peer.id, peer]));
    for (const peer of byId.values()) notices.tell(peer);
    return notices;
  }

  /** Ends the strategy. Its children are served until they have other parents. */
  close(nowMs: number): void {
    this.strategy.close?.(nowMs);
    for (const grant of this.#grants.values()) this.#path.acl.withdrawOwn(grant, Infinity, this.#localNowMs);
    this.#path.parentSet.forgetChosen();
  }
}
