import type { AudienceUpdate } from "../../../proto/generated/halocast/v1/audience.ts";
import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import type { Demand } from "../../../proto/generated/halocast/v1/demand.ts";
import type { NatStatus } from "../../../proto/generated/halocast/v1/nat.ts";
import type { PlayerAccess } from "../../../proto/generated/halocast/v1/portal.ts";
import type { Heartbeat, SegmentPosition, ViewerTrouble } from "../../../proto/generated/halocast/v1/session.ts";
import type { Random } from "../../../common/base/random.ts";
import type { StrategyOptions } from "./distributed/current-strategy.ts";

/** What a peer's rewind archive adds to a heartbeat. */
export interface RewindNews {
  readonly problem: string | undefined;
  /** From a cloud pod: the bytes that it has sent to edges since the last heartbeat. */
  readonly cloudBytes: number;
}

export interface PeerOptions extends StrategyOptions {
  /** Halocast's version, for the roster. */
  readonly version?: string;
  readonly contact: Contact;
  readonly node: string;
  readonly random: Random;
  /** What an edge wants of this swarm at first. Without it, the edge is always watched and gives all of its upload. */
  readonly demand?: Demand | undefined;
  /** The last segment in each of an edge's playlists. */
  readonly listed?: () => SegmentPosition[];
  /** A store's writes to its bucket since the last call, and `Heartbeat.bucketProblem` of a store or an edge. */
  readonly takeBucketStatus?: () => { writes: number; problem: string };
  readonly takeRewindNews?: (() => RewindNews | undefined) | undefined;
  /** What NAT discovery has found for an outside edge, and the relays that pass signals to that edge. */
  readonly natState?: () => { natStatus: NatStatus | undefined; relays: string[] };
  /** An edge's viewers who have been cut off or turned away since it began, and those who are far behind now. */
  readonly viewerTrouble?: () => ViewerTrouble;
  /** Takes the figures of an edge's or a portal's viewers since the last call. */
  readonly takeAudience?: () => AudienceUpdate | undefined;
  /** Whether an edge has HLS players, if a Service may send them to another edge. */
  readonly hasHlsViewers?: () => boolean | undefined;
  /** How players reach an edge, for a portal to send them there. */
  readonly playerAccess?: () => PlayerAccess;
  readonly certificateTrouble?: () => Heartbeat["certificateTrouble"];
}
