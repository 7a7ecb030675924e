import { type Shape, Cube } from "../../proto/generated/halocast/v1/report.ts";
import type { Stripe } from "../../common/model/block.ts";
import type { Contribution } from "../../common/model/contribution.ts";
import type { Position, Nat } from "../../common/model/reachability.ts";
import type { StrategyContext, Strategy } from "./strategy.ts";

/** A peer, as the registrar describes it to a topology. */
export interface Participant extends Position {
  readonly id: string;
  readonly role: "source" | "edge" | "angel" | "helper";
  readonly zone: string;
  /** The copies of the stream that the peer's upload can send. */
  readonly streams: number;
  /** The share of `streams` to fill, where the topology has a choice. */
  readonly offeredShare: number;
  readonly joinedAtMs: number;
  /** The serial number in the peer's signed record. */
  readonly serial?: number;
  /** What the peer has uploaded so far. The registrar keeps this object up to date between calls. */
  readonly contribution?: Pick<Contribution, "utility">;
}

/** Who sends a stripe to a peer. */
export interface Route extends Stripe {
  /** Absent when the overlay has no room, and the store must serve the stripe. */
  readonly parent: string | undefined;
  /** Whether the whole swarm depends on this route, so that the parent serves it first. */
  readonly urgent: boolean;
  /** The child's place, from 1, in the order in which the parent sends a block. Children without a turn come last. */
  readonly turn?: number;
  /** Where the child sends its reports on the parent. Absent if they go to the registrar. */
  readonly reportRoute?: ReportRoute | undefined;
  /** Whether the child asked the cloud for this stripe, and gives the route back when it finds a parent. */
  readonly isFallback?: boolean;
  /** The child's position in the topology, such as its vertex. The child keeps it only to report it for `adopt`. */
  readonly place?: number;
}

/** The way of a link report (Puzio): to the leader that judges the parent, by way of a router if there is one. */
export interface ReportRoute {
  readonly leader: string;
  /** One of the reporting child's own children. */
  readonly router: string | undefined;
}

/** The most hops from a cloud pod to an edge. */
export interface HopLimits {
  /** The limit on routes without a turn. */
  readonly inTrees: number;
  /** The limit on routes that have a turn. */
  readonly inTurn: number;
  /** The latency that the hops must fit in. */
  readonly latencyMs: number;
}

/**
 * The registrar's part of a topology. It decides who sends which stripe to whom, and nothing else.
 * The registrar puts the source before any other peer.
 */
export interface Topology {
  /** The count of stripes among which the source should share the stream evenly. */
  readonly stripes: number;
  /** Whether planned changes take effect from the next block on, and not for the blocks that are on their way. */
  readonly handsOver: boolean;
  /**
   * Changes the count of stripes, after which the registrar gives the limits and every peer again.
   * If this is absent or returns false, the registrar builds a new topology.
   */
  restripe?(stripes: number): boolean;
  /**
   * Adds a peer, or changes its upload. The peer may be linked only to those that `canLink` allows. The store is never
   * put: it serves the routes that have no parent. A peer with 0 `streams` must lose its children.
   */
  put(participant: Participant): void;
  remove(id: string): void;
  /**
   * Takes over the overlay of an earlier registrar, from the routes that the peers report by their ids. It is called
   * once, after the limits and all peers have been given and before the first `takeChanges`, which must then return
   * every peer's routes. A report may be missing, stale or false. Each valid link is kept, and the rest are placed.
   */
  adopt?(routes: ReadonlyMap<string, readonly Route[]>): void;
  /** Sets the stripes that an edge needs from the cloud because it has found no parent for them. */
  setFallbacks?(id: string, stripes: readonly number[]): void;
  /** Moves a child away from a parent that fails it, until that time. With no other parent, the store must serve it. */
  avoidLink(child: string, parent: string, untilMs: number): void;
  /** Lets every child use this parent again, because its fault has been put right. */
  clearAvoidance(parent: string): void;
  /** Notes the delay that a peer adds as a parent, by which the best of several may be chosen. It can be ignored. */
  rate(id: string, delayMs: number): void;
  /** Sets the longest path. An edge that is deeper would get its blocks too late. */
  limitHops(limits: HopLimits): void;
  /** Makes a bounded number of moves towards less cloud traffic and less depth, if the topology has any. */
  improve(nowMs: number): void;
  /** Returns all routes of each peer whose routes may have changed since the last call. */
  takeChanges(): Map<string, Route[]>;
  /** Describes the overlay. The operator rents pods by this, so `fanOuts` must count all of the edges' slots. */
  shape(): Shape;
}

/** A topology in which idle edges pass on stripes that the cloud would send. A lender's routes are those that it passes on. */
export interface LendingTopology extends Topology {
  /** An estimate of the further lenders that could save cloud traffic. */
  readonly wantedLenders: number;
  /** Adds an idle edge that may lend, or changes its upload. It stops being one when it is put or removed. */
  offer(participant: Participant): void;
}

/** What a folder of `placed/` exports: a topology in which the registrar chooses every peer's parents. */
export interface PlacedTopology {
  readonly place: (stripes: number) => Topology;
  /** The topology's cube. Without one, `halocast plan` and `scaling.schedule` take every edge to be in trees. */
  readonly cubeModel?: CubeModel;
}

/** Describes a topology that puts some edges in a structure other than trees, which it reports as `Shape.cube`. */
export interface CubeModel {
  /** Forecasts the cube that groups of like edges would form, and how many of each group it holds. */
  forecast(
    groups: readonly { nat: Nat; count: number; streams: number }[],
    stripes: number,
    limits: HopLimits,
  ): { cube: Cube; vertices: number[] } | undefined;
  /** The warning of `halocast plan` when no cube would form. `streamRate` is the upload that one stream takes. */
  planWarning(streamRate: string, hasSites: boolean): string;
  /** The line of `halocast status` when no cube has formed. */
  readonly statusNote: string;
}

/** What a folder of `distributed/` exports: a topology in which the registrar picks only each stripe's root. */
export interface DistributedTopology {
  readonly rootScore: RootScore;
  /** How the edges take over. By default they take one stripe at a time, so they can learn from passing blocks. */
  readonly transition?: Transition;
  readonly createStrategy: (context: StrategyContext) => Strategy;
}

/** Scores an edge as the root of a stripe. The edge with the highest score gets the stripe from the cloud. */
export type RootScore = (edge: Participant, stripe: number, stripes: number) => number;

/** The timing of the change from the registrar's bootstrap trees to the links that the edges choose. */
export interface Transition {
  /** How long the edges get to meet before the first stripe passes to them. */
  readonly meetingMs: number;
  /** The time from then until the last stripe has passed. */
  readonly dismantlingMs: number;
}

/** A topology of either kind, as the registrar runs it. `topologies/index.ts` makes one from each descriptor. */
export interface TopologyKind {
  /**
   * Whether edges choose their own parents. The registrar then cannot see the links between edges: it helps edges to
   * find each other, and it takes a report against a parent only as grounds for a challenge.
   */
  readonly edgesChooseParents: boolean;
  create(stripes: number): Topology;
  createLending(stripes: number): LendingTopology;
}

/** The topologies that a channel can have, by name. */
export type Topologies = ReadonlyMap<string, TopologyKind>;
