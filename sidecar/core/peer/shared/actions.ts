import type { BlockRequest, Delivery, Subscription } from "../../../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../../../proto/generated/halocast/v1/note.ts";
import type { PeerMessage } from "../../../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock, SignedBlock } from "../../../../common/model/block.ts";

/** What a parent adds to each delivery, so that its child can measure the link between them. */
export type HopHeader = Pick<Delivery, "relayedAtMs" | "waitedMs" | "skipped" | "burstMs" | "reports">;

/** What a peer asks of the shell that runs it. The peer numbers feeds and fetches; the shell numbers children. */
export type PeerAction =
  | { type: "openSession" }
  | { type: "closeSession" }
  | { type: "sendToRegistrar"; message: PeerMessage }
  /** For another edge, on the conversation that is open with it or else on a new one. `from` is this edge's card. */
  | { type: "sendToEdge"; from: Contact; to: Contact; message: EdgeMessage }
  | { type: "subscribe"; feed: number; parent: Contact; subscription: Subscription }
  | { type: "unsubscribe"; feed: number }
  /** A fetch from this peer may follow, and will have no time for a handshake. */
  | { type: "preconnect"; peer: Contact }
  | { type: "fetch"; fetch: number; from: Contact; request: BlockRequest; timeoutMs: number }
  /** Sends a block on a child's subscription, or as the answer to its fetch. */
  | { type: "send"; child: number; held: HeldBlock; header: HopHeader }
  /** Sends a delivery without a block. */
  | { type: "keepalive"; child: number; header: HopHeader }
  /** It is denied if it has no grant. */
  | { type: "refuse"; child: number; isDenied?: true }
  | PlayoutAction
  /** The peer has left the overlay and its children have moved: the process may end. */
  | { type: "drained" };

/** An edge's blocks in order, each either played or lost. */
export type PlayoutAction =
  { type: "play"; block: SignedBlock; delayMs: number; outcome: "on_time" | "late" } | { type: "lose"; blocks: number };

export type Emit = (action: PeerAction) => void;
