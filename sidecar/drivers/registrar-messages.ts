// What a source's publisher and its registrar tell each other. In a pod they are two processes, so all of it is plain data.
import type { Checkpoint } from "../../proto/generated/halocast/v1/standby.ts";
import type { Input, OutsideEdgeCounts, Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { DenyList, SourceAddresses } from "../../proto/generated/halocast/v1/session.ts";
import type { Published } from "../core/registrar/placement/log-position.ts";
import type { RegistrarAction } from "../core/registrar/state/actions.ts";
import type { TrackListing } from "../core/protocol/track-listing.ts";
import type { VoteCount } from "../core/protocol/vote-count.ts";
import type { TermConfig } from "../core/registrar/parts.ts";

/** What a registrar needs to begin. Times in it are on the log's clock, which is the pod's own plus `clockOffsetMs`. */
export interface RegistrarStart extends Pick<TermConfig, "lineage" | "checkpoint" | "generation" | "mustMembersDial"> {
  readonly settings: Settings;
  readonly privateKey: string;
  readonly clockOffsetMs: number;
}

export type RegistrarCommand =
  | { type: "begin"; start: RegistrarStart }
  /** The source is no longer the active one. */
  | { type: "end" }
  | { type: "published"; block: Published; track?: number | undefined }
  | { type: "tracks"; listing: TrackListing }
  | { type: "input"; input: Pick<Input, "live" | "problem"> }
  | { type: "configure"; settings: Settings }
  | { type: "sources"; sources: SourceAddresses }
  | { type: "rotate"; generation: number }
  /** Gives a standby the deny list of the active source. */
  | { type: "deny"; denyList: DenyList }
  /** Begins a round of pre-votes. */
  | { type: "preVote"; round: number }
  /** Only shows that the publisher runs. */
  | { type: "tick" };

/** The registrar's figures that the publisher works with, or exports. */
export interface RegistrarSummary {
  readonly meanBitrateBps: number;
  readonly stripes: number;
  readonly peersByVersion: ReadonlyMap<string, number>;
  readonly vertices: number;
  readonly outsideEdges: OutsideEdgeCounts;
}

export type RegistrarEvent =
  /** Sent about ten times a second. There is no summary while the source is not active. */
  | { type: "summary"; summary: RegistrarSummary | undefined }
  | { type: "checkpoint"; checkpoint: Checkpoint }
  | { type: "votes"; votes: VoteCount }
  | Extract<RegistrarAction, { type: "listed" }>;
