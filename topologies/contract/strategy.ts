import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import type { Feed, StrategyConfig, PeerConfig } from "../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock } from "../../common/model/block.ts";
import type { Random } from "../../common/base/random.ts";
import type { PeerRecord } from "../../common/model/peer-record.ts";

export type Body = NonNullable<EdgeMessage["body"]>;
export type PullDone = (isFound: boolean, nowMs: number) => void;

/** A note that has come, with its cards checked. */
export interface Received<Content = Body> {
  readonly from: PeerRecord;
  readonly body: Content;
  readonly records: readonly PeerRecord[];
}

/** Who an edge is, and its way of speaking to others. The card and the terms may change between calls. */
export interface Messenger {
  readonly random: Random;
  readonly record: PeerRecord;
  readonly config: PeerConfig;
  readonly strategyConfig: Omit<StrategyConfig, "record">;
  /** Notes to one edge keep their order. If they cannot be delivered, that edge is `lost`. */
  send(to: PeerRecord, body: Body, records?: readonly PeerRecord[]): void;
}

export interface Blocks {
  get(sequence: number): HeldBlock | undefined;
  /** Whether it has been asked of the cloud, as a last chance. */
  isAtLastChance(sequence: number): boolean;
  /** The first that is neither played nor lost. */
  readonly next: number;
  /** The newest that is here, or -1. */
  readonly highest: number;
}

/** The edges that an edge knows by peer sampling and can link to. */
export interface SampledPeers {
  /** A uniform random sample of the swarm (Croupier). */
  readonly sampled: readonly PeerRecord[];
  /** Edges of this edge's market level (the Gradient overlay). */
  readonly similar: readonly PeerRecord[];
  /** One edge of each higher market level. */
  readonly fingers: readonly PeerRecord[];
  /** Edges in this edge's zone. */
  readonly near: readonly PeerRecord[];
  /** Whether this edge can link to another, and does not avoid it. */
  isFit(record: PeerRecord): boolean;
}

export interface UploadState {
  /** All that it has sent to others. */
  readonly sentBlocks: number;
  /** How long its upload would take to pay for what it has sent and queued. */
  debtMs(): number;
}

/** An edge, as its topology sees it: the shared data path, and the shared membership. */
export interface StrategyContext extends Messenger {
  readonly sampler: SampledPeers;
  readonly blocks: Blocks;
  readonly upload: UploadState;
  /** The registrar's feeds. It keeps each until the registrar says otherwise, unless that is `isFallback`. */
  readonly assignedFeeds: readonly Feed[];
  /** The copies of the stream that it has for the children that it chooses. */
  readonly streams: number;
  /** The same, once the registrar's children have gone. */
  readonly offeredStreams: number;
  /** Whether edges go without slots, as the registrar last said. */
  readonly areSlotsShort: boolean;
  /** Whether this edge or the source is short of CPU. What it lacks then is no parent's fault. */
  readonly isOverloaded: boolean;
  /** Has a parent push a stripe, in place of an earlier one or a loan; with a handover, from that block on. */
  setParent(stripe: number, parent: PeerRecord | undefined, handover?: number): void;
  /** Lets a child subscribe to a stripe. */
  grant(child: PeerRecord, stripe: number): void;
  /** Without a handover, the child gets only spare upload from now on. */
  withdraw(child: PeerRecord, stripe: number, handover?: number): void;
  /** Asks for one block. `done` is called once: after `got`, or on a refusal, or at the timeout. */
  pull(from: PeerRecord, sequence: number, timeoutMs: number, done: PullDone): void;
  /** The same, for a block that the other may not have yet. The last chance does not wait for its answer. */
  pullEarly(from: PeerRecord, sequence: number, timeoutMs: number, done: PullDone): void;
  /** Asks the registrar for these stripes from the cloud, and gives back any other loan. */
  requestFallback(stripes: readonly number[]): void;
  /** Has no dealings with an edge for a while: longer at each repeat. The topology is told that it is `lost`. */
  avoid(id: string, nowMs: number): void;
}

/**
 * One edge's part in a topology that organises itself. It decides who sends which block to whom, and nothing else.
 * Times are on the source's clock.
 */
export interface Strategy {
  /** The edges that it takes blocks from, and those that it has promised blocks to. */
  readonly parents: readonly PeerRecord[];
  readonly children: readonly PeerRecord[];
  /** From the cloud, on its longest way, if it knows. */
  readonly hops: number | undefined;
  /** Whom to ask for a block that is overdue. They answer from spare upload. */
  repairCandidates(): readonly PeerRecord[];
  /** Whether this edge's pulls are to wait their turn, where others' get only spare upload. */
  hasPullSlot(id: string): boolean;
  /** Whether such a pull goes before the others. */
  isPriorityPull?(id: string, sequence: number): boolean;
  /** Keeps a request for a block that is not here yet, and calls `resume` once when it is to be answered. Or returns false. */
  holdRequest?(id: string, sequence: number, resume: (nowMs: number) => void, nowMs: number): boolean;
  /** The edge leaves the topology, so all requests that it holds are to be resumed. */
  close?(nowMs: number): void;
  onMessage(received: Received, nowMs: number): void;
  /** A block that is new to this edge. It is `isPushed` if a subscription brought it. */
  onBlock(held: HeldBlock, from: Contact, isPushed: boolean): void;
  /** An edge has gone, cannot be reached, or is shunned. */
  onPeerLost(id: string, nowMs: number): void;
  /** An audit has found that a child passes on too little, or no longer does so. Its slot then costs nothing. */
  onAuditResult(id: string, isFreeRider: boolean): void;
  /** It is called after every event, so it must be quick while nothing is due. Returns when to call again. */
  advance(nowMs: number): number;
}
