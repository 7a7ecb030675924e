import type { Contact } from "../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../proto/generated/halocast/v1/note.ts";
import type { Feed, StrategyConfig, PeerConfig } from "../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock } from "../../common/model/block.ts";
import type { Random } from "../../common/base/random.ts";
import type { PeerRecord } from "../../common/model/peer-record.ts";

export type Body = NonNullable<EdgeMessage["body"]>;
export type PullDone = (isFound: boolean, nowMs: number) => void;

/** A message from another edge, whose peer records have been verified. */
export interface Received<Content = Body> {
  readonly from: PeerRecord;
  readonly body: Content;
  readonly records: readonly PeerRecord[];
}

/** An edge's identity and config, which may change between calls, and its way of sending to other edges. */
export interface Messenger {
  readonly random: Random;
  readonly record: PeerRecord;
  readonly config: PeerConfig;
  readonly strategyConfig: Omit<StrategyConfig, "record">;
  /** Sends a message. Those to one edge keep their order, and if they cannot be delivered, `onPeerLost` is called. */
  send(to: PeerRecord, body: Body, records?: readonly PeerRecord[]): void;
}

/** The blocks that an edge holds. */
export interface Blocks {
  get(sequence: number): HeldBlock | undefined;
  /** Whether the block has been asked of the cloud, as a last chance. */
  isAtLastChance(sequence: number): boolean;
  /** The first sequence that is neither played nor lost. */
  readonly next: number;
  /** The highest sequence that has arrived, or -1. */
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

/** The load on an edge's uplink. */
export interface UploadState {
  /** The blocks that the edge has sent to others in all. */
  readonly sentBlocks: number;
  /** How long the upload would take to pay for what the edge has sent and queued. */
  debtMs(): number;
}

/** What a strategy can see and do: the edge's data path and its peer sampler. */
export interface StrategyContext extends Messenger {
  readonly sampler: SampledPeers;
  readonly blocks: Blocks;
  readonly upload: UploadState;
  /** The feeds that the registrar has assigned. Each stays until the registrar ends it, unless it `isFallback`. */
  readonly assignedFeeds: readonly Feed[];
  /** The copies of the stream that the edge can upload to the children that it chooses. */
  readonly streams: number;
  /** What `streams` will be once the children that the registrar assigned have gone. */
  readonly offeredStreams: number;
  /** Whether edges go without slots, as the registrar last said. */
  readonly areSlotsShort: boolean;
  /** Whether this edge or the source is short of CPU. A missing block is then no parent's fault. */
  readonly isOverloaded: boolean;
  /**
   * Has a parent push a stripe, from the `handover` block if given. It replaces any earlier parent or fallback feed.
   */
  setParent(stripe: number, parent: PeerRecord | undefined, handover?: number): void;
  /** Lets a child subscribe to a stripe. */
  grant(child: PeerRecord, stripe: number): void;
  /** Withdraws a grant. With a handover the child is served up to that block, and without one only from spare upload. */
  withdraw(child: PeerRecord, stripe: number, handover?: number): void;
  /** Asks for one block. `done` is called once: after `onBlock`, or on a refusal, or at the timeout. */
  pull(from: PeerRecord, sequence: number, timeoutMs: number, done: PullDone): void;
  /** Like `pull`, for a block that the other edge may not have yet. The last chance does not wait for the answer. */
  pullEarly(from: PeerRecord, sequence: number, timeoutMs: number, done: PullDone): void;
  /** Asks the registrar for these stripes from the cloud, and gives back any other fallback feed. */
  requestFallback(stripes: readonly number[]): void;
  /** Avoids an edge for a backoff that doubles at each repeat, and calls `onPeerLost` for it. */
  avoid(id: string, nowMs: number): void;
}

/**
 * One edge's part in a distributed topology. It decides who sends which block to whom, and nothing else. Times are on
 * the source's clock.
 */
export interface Strategy {
  /** The edges that this edge takes blocks from, and those that it has promised blocks to. */
  readonly parents: readonly PeerRecord[];
  readonly children: readonly PeerRecord[];
  /** The hops from the cloud on the longest path to this edge, if known. */
  readonly hops: number | undefined;
  /** The edges to ask for an overdue block. They answer from spare upload. */
  repairCandidates(): readonly PeerRecord[];
  /** Whether an edge's pulls are queued for the uplink. Those of other edges get only spare upload. */
  hasPullSlot(id: string): boolean;
  /** Whether a queued pull goes before the others. */
  isPriorityPull?(id: string, sequence: number): boolean;
  /** Keeps a request for a block that is not here yet, and calls `resume` once when it is to be answered. Or returns false. */
  holdRequest?(id: string, sequence: number, resume: (nowMs: number) => void, nowMs: number): boolean;
  /** Called when the edge leaves the topology. The strategy must resume all requests that it holds. */
  close?(nowMs: number): void;
  onMessage(received: Received, nowMs: number): void;
  /** Takes a block that is new to this edge. `isPushed` says that a subscription brought it. */
  onBlock(held: HeldBlock, from: Contact, isPushed: boolean): void;
  /**
   * Called when the blocks from `sequence` on are void, and have been dropped from `blocks`. They will come again with
   * other contents. Each edge learns of this at a slightly different time.
   */
  onRewind?(sequence: number, nowMs: number): void;
  /** Called when an edge has gone, cannot be reached, or is avoided. */
  onPeerLost(id: string, nowMs: number): void;
  /** Called when an audit finds that a child passes on too little, or no longer does. Its slot is then free to take. */
  onAuditResult(id: string, isFreeRider: boolean): void;
  /** Does what is due, and returns when to call again. It runs after every event, so it must be quick when idle. */
  advance(nowMs: number): number;
}
