import type { RegistrarMessage, SegmentPosition } from "../../../../proto/generated/halocast/v1/session.ts";
import { JUDGES, LINK_FAULTS, OFFENCES } from "../../protocol/finding-labels.ts";

export type Offence = (typeof OFFENCES)[number];
export type Judge = (typeof JUDGES)[number];

export interface BadLink {
  readonly parent: string;
  readonly child: string;
  readonly fault: (typeof LINK_FAULTS)[number];
  readonly stripe?: number;
}

/** What the registrar has concluded about a link or an edge. The driver only logs and counts it. */
export type Finding =
  | ({ type: "badLink" } & BadLink)
  | { type: "demoted"; id: string; forMs: number; judge: Judge; witnesses: string[] }
  /** A shortage of CPU has cost an edge its children, or is found to explain the edge's latest demotion. */
  | { type: "shed" | "excused"; id: string }
  | { type: "warned"; id: string; offence: Offence; witnesses: string[] }
  | { type: "blacklisted"; id: string; offence: Offence; witnesses: string[]; forMs: number };

/** What the registrar asks of its driver. */
export type RegistrarAction =
  | { type: "tell"; session: number; message: RegistrarMessage }
  | Finding
  /** Ends a session. */
  | { type: "drop"; session: number; id: string; reason: string }
  /** The estimate of an edge's uplink has changed. Without `profiledBps`, the uplink carries all that is declared. */
  | { type: "profiled"; id: string; declaredBps: number; profiledBps: number | undefined; child?: string }
  /** The topology, or the dimension of its cube, is new. */
  | { type: "laidOut"; topology: string; dimension: number | undefined; vertices: number | undefined; edges: number }
  /** An edge has listed the HLS segments of an earlier log up to this position. */
  | { type: "listed"; position: SegmentPosition };
