// What the source's driver needs from the world, beside the ports that all drivers share.
import type { Block, Delivery } from "../../proto/generated/halocast/v1/block.ts";
import type { SegmentPosition, Term } from "../../proto/generated/halocast/v1/session.ts";
import type { Settings } from "../../proto/generated/halocast/v1/report.ts";
import type { SourceMessage, SourceStatus_Input } from "../../proto/generated/halocast/v1/standby.ts";
import type { SignedBlock } from "../../common/model/block.ts";
import type { AlarmPort, Cancel, Clock } from "./ports.ts";
import type { RegistrarCommand } from "./registrar-messages.ts";
import type { TrackSet } from "./track-set.ts";

/** The source's inputs and its packager. It gives its blocks to `SourceDriver.publish`. */
export interface SourceMedia {
  /** The input that the source would put on the air, if that is flowing now. */
  readonly input: SourceStatus_Input;
  readonly isImpaired: boolean;
  readonly awaitsEncoder: boolean;
  readonly hasSameBytes: boolean;
  /**
   * What the best standby has, by which the media leaves a failure of its own input to that standby. A standby is given
   * the active source's input.
   */
  otherInput: SourceStatus_Input;
  otherHasSameBytes: boolean;
  configure(settings: Settings, bitrateBps: number, stripes: number): void;
  numberOnFrom(listed: SegmentPosition): void;
  /** Takes the next block of the log that a standby follows. */
  follow(block: Block, log: number): void;
  /** Looks for the end of that log in the source's own input. */
  locate(): "found" | "waiting" | "absent";
  begin(term: { epoch: number; sequence: number; continuesLog: boolean }): void;
  standBy(): void;
}

/** The key of one term. */
export interface TermSigner {
  readonly publicKey: string;
  readonly privateKey: string;
  sign(block: Block): SignedBlock;
}

export interface FollowListener {
  onMessage(message: SourceMessage): void;
  /** `isGone` says that no source is at the address, as opposed to one that may be hung or cut off. */
  onEnd(isGone: boolean): void;
}

export interface SourcePorts {
  readonly clock: Pick<Clock, "now">;
  readonly alarm: AlarmPort;
  readonly media: SourceMedia;
  readonly peer: Pick<TrackSet, "publish" | "rejoin" | "awaitBudget">;
  readonly observer: SourceObserver;
  /** Opens a stream of another source's messages. */
  follow(address: string, listener: FollowListener): Cancel;
  /** Reads a block that another source has sent. That source is trusted, so the signature is not checked. */
  decode(delivery: Delivery): SignedBlock;
  tellRegistrar(command: RegistrarCommand): void;
  newSigner(): TermSigner;
  /** A number for a new epoch that is likely to be above all earlier ones, such as the time of day. */
  newEpoch(): number;
}

/** Why a source has stopped being the active one. */
export type TermEnd = "leaving" | "input" | "fenced";

/** Is told of the changes of a source's duty. */
export interface SourceObserver {
  /** The source has found an active one to follow. */
  onFollowing?(address: string): void;
  /** The source is about to publish the first block of its term. `isTakeover` says that it goes on from another. */
  onTermBegun?(term: Term, isTakeover: boolean, isExact: boolean): void;
  onTermEnded?(cause: TermEnd): void;
  /** The source has handed over, or cannot, so the process may end. */
  onDrained?(): void;
}
