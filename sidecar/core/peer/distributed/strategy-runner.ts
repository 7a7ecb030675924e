import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../../../proto/generated/halocast/v1/note.ts";
import {
  MisconductReport_Kind,
  type DenyList,
  type Feed,
  type Grant,
  type StrategyConfig,
  type PeerMessage,
  type PeerConfig,
} from "../../../../proto/generated/halocast/v1/session.ts";
import { Audit } from "./audit.ts";
import { Aggregation } from "./aggregation.ts";
import type { HeldBlock } from "../../../../common/model/block.ts";
import type { Emit } from "../shared/actions.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { LevelOf } from "../../sampling/gradient.ts";
import { PeerSampler } from "../../sampling/peer-sampler.ts";
import { streamsFor } from "../../../../common/model/slots.ts";
import { canLinkTo, isPeerRecord, contactFor, type PeerRecord } from "../../../../common/model/peer-record.ts";
import type { Blocks, Body, StrategyContext, Strategy, UploadState } from "../../../../topologies/contract/strategy.ts";
import type { ParentSet } from "../download/parent-set.ts";
import { AvoidedPeers } from "./avoided-peers.ts";

/** The data path of the peer. Times are on the source's clock. */
export interface StrategyRunnerHost {
  readonly emit: Emit;
  readonly random: Random;
  readonly levelOf?: LevelOf;
  readonly parentSet: ParentSet;
  readonly blocks: Blocks;
  readonly outflow: UploadState;
  tell(body: PeerMessage["body"]): void;
  /** The streams that the registrar has granted to children. */
  assignedStreams(): number;
  isLeaving(): boolean;
  /** Whether this edge or the source is short of CPU. */
  isOverloaded(): boolean;
  areSlotsShort(): boolean;
  grant(grant: Grant): void;
  withdraw(grant: Grant, handover: number | undefined): void;
  /** Returns the fetch's number. */
  fetch(from: Contact, sequence: number, timeoutMs: number): number;
}

/** An edge while it organises itself: it runs the shared membership, and lends its topology the data path. */
export class StrategyRunner implements StrategyContext {
  readonly random: Random;
  readonly blocks: Blocks;
  readonly upload: UploadState;
  readonly sampler: PeerSampler;
  readonly averaging = new Aggregation(this, () => this.sampler.acquainted);
  readonly strategy: Strategy;
  record: PeerRecord;
  config: PeerConfig;
  strategyConfig: StrategyConfig;
  readonly #host: StrategyRunnerHost;
  readonly #avoided = new AvoidedPeers();
  readonly #audit: Audit;
  readonly #pulls = new Map<number, { sequence?: number; done: (isFound: boolean, nowMs: number) => void }>();
  readonly #grants = new Map<string, Grant>();
  #nowMs = 0;

  constructor(
    host: StrategyRunnerHost,
    config: PeerConfig,
    rules: StrategyConfig & { record: PeerRecord },
    createStrategy: (member: StrategyContext) => Strategy,
  ) {
    this.#host = host;
    this.random = host.random;
    this.blocks = host.blocks;
    this.upload = host.outflow;
    this.config = config;
    this.strategyConfig = rules;
    this.record = rules.record;
    this.sampler = new PeerSampler(this, {
      levelOf: host.levelOf,
      isAvoided: (id) => this.#avoided.has(id, this.#nowMs) || this.#avoided.isDemoted(id),
      askForMore: () => host.tell({ $case: "bootstrapRequest", value: {} }),
    });
    this.strategy = createStrategy(this);
    this.#audit = new Audit({
      self: this,
      strategy: this.strategy,
      canAsk: (witness) => this.sampler.isFit(witness),
      areSlotsShort: () => host.areSlotsShort(),
    });
  }

  get assignedFeeds(): readonly Feed[] {
    return this.#host.parentSet.imposed;
  }

  get streams(): number {
    return Math.max(0, this.#allStreams - this.#host.assignedStreams());
  }

  get offeredStreams(): number {
    return Math.max(0, this.#allStreams - (this.strategyConfig.verifierStreams ?? 0));
  }

  get areSlotsShort(): boolean {
    return this.#host.areSlotsShort();
  }

  get isOverloaded(): boolean {
    return this.#host.isOverloaded();
  }

  get #allStreams(): number {
    if (this.#host.isLeaving()) return 0;
    const { uploadBps, bitrateBps } = this.config;
    return (
      streamsFor(Math.min(uploadBps, this.record.attributes.uploadBps), bitrateBps) * this.strategyConfig.offeredShare
    );
  }

  /** The card stays the same object for as long as it says the same. */
  renew(config: PeerConfig, rules: StrategyConfig & { record: PeerRecord }): void {
    const gistOf = ({ zone, attributes }: PeerRecord): string => JSON.stringify([zone, attributes]);
    this.config = config;
    this.strategyConfig = rules;
    if (gistOf(rules.record) !== gistOf(this.record)) this.record = rules.record;
  }

  send(to: PeerRecord, body: Body, records: readonly PeerRecord[] = []): void {
    const note = { body, records: records as PeerRecord[] };
    this.#host.emit({ type: "sendToEdge", from: this.record, to: contactFor(this.record, to), message: note });
  }

  setParent(stripe: number, parent: PeerRecord | undefined, handover?: number): void {
    this.#host.parentSet.follow(
      this.strategyConfig.stripes,
      stripe,
      parent && contactFor(this.record, parent),
      handover,
    );
  }

  grant(child: PeerRecord, stripe: number): void {
    const grant = {
      child: contactFor(this.record, child),
      stripes: this.strategyConfig.stripes,
      stripe,
      urgent: false,
      turn: 0,
    };
    this.#grants.set(`${stripe} ${child.key}`, grant);
    this.#host.grant(grant);
  }

  withdraw(child: PeerRecord, stripe: number, handover?: number): void {
    const grant = this.#grants.get(`${stripe} ${child.key}`);
    this.#grants.delete(`${stripe} ${child.key}`);
    if (grant) this.#host.withdraw(grant, handover);
  }

  pull(from: PeerRecord, sequence: number, timeoutMs: number, done: (isFound: boolean, nowMs: number) => void): void {
    this.#pulls.set(this.#host.fetch(contactFor(this.record, from), sequence, timeoutMs), { sequence, done });
  }

  /** Its sequence is not kept, so `isPulling` passes over it. */
  pullEarly(
    from: PeerRecord,
    sequence: number,
    timeoutMs: number,
    done: (isFound: boolean, nowMs: number) => void,
  ): void {
    this.#pulls.set(this.#host.fetch(contactFor(this.record, from), sequence, timeoutMs), { done });
  }

  isPulling(sequence: number): boolean {
    for (const pull of this.#pulls.values()) if (pull.sequence === sequence) return true;
    return false;
  }

  requestFallback(stripes: readonly number[]): void {
    this.#host.parentSet.want(stripes);
  }

  /** Avoids an edge that has failed to deliver. During an overload every parent seems to, and none is at fault. */
  avoid(id: string, nowMs: number): void {
    if (this.isOverloaded) return;
    if (!this.#avoided.has(id, nowMs))
      this.#host.tell({
        $case: "misconductReport",
        value: { parent: id, kind: MisconductReport_Kind.WITHHELD, sequence: 0 },
      });
    this.#avoided.add(id, false, nowMs);
    this.lost(id, nowMs);
  }

  /** Shuns an edge for what cannot have been an accident. */
  banish(id: string, nowMs: number): void {
    this.#avoided.add(id, true, nowMs);
    this.lost(id, nowMs);
  }

  /** An expelled edge may stay as a child, but its card is worth nothing. */
  ban(denyList: DenyList, nowMs: number): void {
    const { barred, demoted, readmitted } = this.#avoided.follow(denyList, this.record.id, nowMs);
    const parents = new Set(this.strategy.parents.map(({ id }) => id));
    for (const id of [...barred, ...demoted.filter((one) => parents.has(one))]) this.lost(id, nowMs);
    for (const id of demoted) this.sampler.forget(id);
    for (const id of [...demoted, ...readmitted]) this.strategy.onAuditResult(id, this.#avoided.isDemoted(id));
  }

  /** Whom to ask for a block that is overdue. */
  repairCandidates(): Contact[] {
    return this.strategy.repairCandidates().map((record) => contactFor(this.record, record));
  }

  /** The shell has checked that the cards are vouched for, and that `from` is the sender's. */
  hear(from: Contact, { body, records }: EdgeMessage, nowMs: number): void {
    if (!body || !isPeerRecord(from) || !records.every(isPeerRecord) || !canLinkTo(this.record, from)) return;
    if (this.#avoided.has(from.id, nowMs)) return;
    if (body.$case === "sampling") this.sampler.hear({ from, body: body.value, records });
    else if (body.$case === "audit") this.#audit.hear({ from, body: body.value, records }, nowMs);
    else if (body.$case === "averages") this.averaging.onMessage({ from, body: body.value, records }, nowMs);
    else this.strategy.onMessage({ from, body, records }, nowMs);
  }

  got(held: HeldBlock, from: Contact, isPushed: boolean): void {
    this.#audit.got(from.id);
    this.strategy.onBlock(held, from, isPushed);
  }

  answered(fetch: number, isFound: boolean, nowMs: number): void {
    const pull = this.#pulls.get(fetch);
    this.#pulls.delete(fetch);
    pull?.done(isFound, nowMs);
  }

  lost(id: string, nowMs: number): void {
    this.sampler.forget(id);
    this.strategy.onPeerLost(id, nowMs);
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    this.#nowMs = nowMs;
    return Math.min(
      this.sampler.advance(nowMs),
      this.averaging.advance(nowMs),
      this.strategy.advance(nowMs),
      this.#audit.advance(nowMs),
      this.#host.parentSet.advance(nowMs),
    );
  }

  /** Its children are served until they have other parents. */
  close(): void {
    this.strategy.close?.(this.#nowMs);
    for (const grant of this.#grants.values()) this.#host.withdraw(grant, Infinity);
    this.#host.parentSet.disown();
  }
}
