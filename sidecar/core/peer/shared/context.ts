import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { PeerConfig, PeerMessage } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Random } from "../../../../common/base/random.ts";
import type { Emit } from "./actions.ts";
import type { BlockWindow } from "./block-window.ts";
import type { OverloadState } from "./overload.ts";
import type { SourceClock } from "./source-clock.ts";

/** A read-only view of `PeerState`, and the peer's two outputs. Each part of the peer picks what it needs. */
export interface PeerContext {
  readonly contact: Contact;
  readonly random: Random;
  readonly clock: Omit<SourceClock, "sample" | "reset">;
  readonly overload: OverloadState;
  readonly window: Omit<BlockWindow, "add" | "trim" | "follow">;
  readonly config: () => PeerConfig;
  /** The time of the current event, on the source's clock. */
  readonly sourceNowMs: () => number;
  /** Whether the peer is to take every block. That is false only for an edge that is idle or lending. */
  readonly isWatching: () => boolean;
  readonly isLeaving: () => boolean;
  /** Whether some edges go without slots, as the last heartbeat ack said. */
  readonly areSlotsShort: () => boolean;
  readonly emit: Emit;
  readonly sendToRegistrar: (body: PeerMessage["body"]) => void;
}
