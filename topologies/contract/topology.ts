import type { Shape } from "../../proto/generated/halocast/v1/report.ts";
import type { Contribution } from "../../common/model/contribution.ts";
import type { Stripe } from "../../common/model/block.ts";
import type { Position } from "../../common/model/reachability.ts";
import type { StrategyContext, Strategy } from "./strategy.ts";
import type { RootScore } from "../placed/shared/roots/roots.ts";
import type { Transition } from "../placed/shared/roots/bootstrap-tree.ts";

export interface Participant extends Position {
  readonly id: string;
  readonly role: "source" | "edge" | "angel" | "helper";
  readonly zone: string;
  /** The copies of the stream that its upload can send. */
  readonly streams: number;
  /** The share of that to fill, where the topology has a choice. */
  readonly offeredShare: number;
  readonly joinedAtMs: number;
  /** As on its card. */
  readonly serial?: number;
  /** It is kept up to date between calls. */
  readonly contribution?: Pick<Contribution, "utility">;
}

/** Who sends a stripe to a peer. */
export interface Route extends Stripe {
  /** Absent when the overlay has no room, and the store must serve the stripe. */
  readonly parent: string | undefined;
  /** The whole swarm depends on it. */
  readonly urgent: boolean;
  /** The child's place, from 1, in the order in which the parent sends a block. Without one it comes after those. */
  readonly turn?: number;
  /** Absent if the registrar judges the parent. */
  readonly reportRoute?: ReportRoute | undefined;
  /** The child asked for it, and gives it back when it can. */
  readonly isFallback?: boolean;
}

/** The peer that judges a parent, and the child's own child that can take a report there, if one can. */
export interface ReportRoute {
  readonly leader: string;
  readonly router: string | undefined;
}

/** The most hops from a cloud pod to an edge: by routes without a turn, and by those that have one. */
export interface HopLimits {
  readonly inTrees: number;
  readonly inTurn: number;
  /** What they are to fit in. */
  readonly latencyMs: number;
}

/** Decides who sends which block to whom, and nothing else. The source is put first. */
export interface Topology {
  /** The count of stripes among which the source should share the stream evenly. */
  readonly stripes: number;
  /** Whether its planned changes take effect from the next block on, and not for the blocks that are on their way. */
  readonly handsOver: boolean;
  /** Takes another count of stripes, after which the limits and every peer are given again. With false, it is replaced. */
  restripe(stripes: number): boolean;
  /** Adds a peer, or changes its upload. It is linked only to those that `canLink` allows. */
  put(participant: Participant): void;
  remove(id: string): void;
  /** Where edges organise themselves: the stripes that one of them needs from the cloud. */
  want?(id: string, stripes: readonly number[]): void;
  /** Moves a child away from a parent that it cannot reach, and keeps them apart for a while. */
  avoidLink(child: string, parent: string, untilMs: number): void;
  /** Ends every separation from a parent, whose fault has been put right. */
  clearAvoidance(parent: string): void;
  /** Notes the delay that a peer adds as a parent, by which the best of several is chosen. */
  rate(id: string, delayMs: number): void;
  limitHops(limits: HopLimits): void;
  /** Makes a bounded number of moves towards less cloud traffic and less depth. */
  improve(nowMs: number): void;
  /** All routes of each peer whose routes may have changed since the last call. */
  takeChanges(): Map<string, Route[]>;
  shape(): Shape;
}

/** A topology in which the registrar places every peer. */
export interface Placed {
  place(stripes: number): Topology;
}

/** One in which the edges find their own parents, and the registrar only picks the roots. */
export interface DistributedTopology {
  readonly rootScore: RootScore;
  /** By default it is gradual. */
  readonly transition?: Transition;
  readonly createStrategy: (member: StrategyContext) => Strategy;
}
