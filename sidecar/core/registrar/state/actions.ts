import type { RegistrarMessage, SegmentPosition } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Finding } from "../health/demotion.ts";

export type RegistrarAction =
  | { type: "tell"; session: number; message: RegistrarMessage }
  | Finding
  /** Ends a session. */
  | { type: "drop"; session: number; id: string; reason: string }
  /** An edge's uplink was found to carry only this; or, with nothing, all that it declares after all. */
  | { type: "profiled"; id: string; declaredBps: number; profiledBps: number | undefined; child?: string }
  /** The topology, or the dimension of its cube, is new. */
  | { type: "laidOut"; topology: string; dimension: number | undefined; vertices: number | undefined; edges: number }
  /** An edge has listed the HLS segments of an earlier epoch up to here. */
  | { type: "listed"; position: SegmentPosition };
