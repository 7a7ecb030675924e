import { LINK_MARK } from "../../common/grpc/dial.ts";
import type { HandshakeLimits } from "../../common/tls/handshake-queue.ts";

/**
 * The limits on peers' handshakes. A caller gives up after 4 s, so a handshake that began much later would be wasted.
 * Links that carry blocks go before enrolments and joins.
 */
export const PEER_HANDSHAKES: HandshakeLimits = {
  mostWaiting: 400,
  longestWaitMs: 2500,
  mostFromAddress: 16,
  urgentMark: LINK_MARK,
};
