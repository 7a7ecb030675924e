import type { BlockRequest, Delivery, Subscription } from "../../../../proto/generated/halocast/v1/block.ts";
import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import type { EdgeMessage } from "../../../../proto/generated/halocast/v1/note.ts";
import type { PeerMessage } from "../../../../proto/generated/halocast/v1/session.ts";
import type { HeldBlock } from "../../../../common/model/block.ts";
import type { PlayoutAction } from "../../../../common/model/playout-action.ts";

/** What a parent adds to each delivery, so that its child can measure the link between them. */
export type HopHeader = Pick<Delivery, "relayedAtMs" | "waitedMs" | "skipped" | "burstMs" | "reports">;

/** What a peer asks of its driver. The peer numbers feeds and fetches; the driver numbers children. */
export type PeerAction =
  /** Opens a session with the registrar at this address, or else at the one that the peer was started with. */
  | { type: "openSession"; address?: string | undefined }
  | { type: "closeSession"; reason: string }
  | { type: "sendToRegistrar"; message: PeerMessage }
  | { type: "openStandby"; address: string }
  | { type: "closeStandby"; address: string }
  | { type: "sendToStandby"; address: string; message: PeerMessage }
  /** Ends the session with the registrar, and puts the one with this standby in its place. */
  | { type: "promoteStandby"; address: string }
  /** Sends a message on the peer session with an edge, and opens one if need be. `from` is this edge's peer record. */
  | { type: "sendToEdge"; from: Contact; to: Contact; message: EdgeMessage }
  | { type: "subscribe"; feed: number; parent: Contact; subscription: Subscription }
  | { type: "unsubscribe"; feed: number }
  /** Connects to a peer ahead of a fetch, which would have no time for a handshake. */
  | { type: "preconnect"; peer: Contact }
  | { type: "fetch"; fetch: number; from: Contact; request: BlockRequest; timeoutMs: number }
  /** Sends a block on a child's subscription, or as the answer to its fetch. */
  | { type: "send"; child: number; held: HeldBlock; header: HopHeader }
  /** Sends a delivery without a block. */
  | { type: "keepalive"; child: number; header: HopHeader }
  /** Ends a child's subscription or fetch without a block. `isDenied` says that the child has no grant. */
  | { type: "refuse"; child: number; isDenied?: true }
  | PlayoutAction
  /** The peer has left the overlay and its children have moved: the process may end. */
  | { type: "drained" };

export type Emit = (action: PeerAction) => void;
