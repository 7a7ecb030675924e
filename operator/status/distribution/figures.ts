// The figures of a distribution's status that come from its registrar's report.
import { formatRate } from "../../../common/base/units.ts";
import {
  EdgeProgress_State,
  type EdgeProgress,
  type TransferReport,
} from "../../../proto/generated/halocast/v1/transfer.ts";
import { MAX_LISTED_EDGES, type EdgeStanding } from "../../api/distribution-status.ts";
import type { ObservedTransfer } from "../../state/observed.ts";

const MAX_SLOWEST = 5;
const MAX_PROBLEM_LENGTH = 300;

const STATES: Partial<Record<EdgeProgress_State, EdgeStanding["state"]>> = {
  [EdgeProgress_State.RECEIVING]: "Receiving",
  [EdgeProgress_State.PAUSED]: "Paused",
  [EdgeProgress_State.BLOCKED]: "Blocked",
  [EdgeProgress_State.UNREACHABLE]: "Unreachable",
};
/** The order in which missing edges are listed: those that most need a person come first. */
const URGENCY: readonly EdgeStanding["state"][] = ["Blocked", "Unreachable", "Absent", "Paused", "Receiving"];

/** The size of the version, once the manifest is whole or the origin has stated it. */
export function knownBytes({ report }: ObservedTransfer): number | undefined {
  return report?.transfer?.isManifestWhole ? report.transfer.totalBytes : report?.expectedBytes || undefined;
}

/** How much the edges hold, in percent. It is 100 only when every edge has every file. */
export function percentOf({ edges, completeEdges, heldBytes }: TransferReport, bytes: number): number {
  return edges > 0 && completeEdges >= edges ? 100 : Math.min(99.9, share(heldBytes, edges * bytes));
}

export function slowestEdges(observed: ObservedTransfer): EdgeStanding[] | undefined {
  const slowest = observed.report?.transfer?.slowest.slice(0, MAX_SLOWEST) ?? [];
  return slowest.length > 0 ? slowest.map((edge) => standingOf(edge, knownBytes(observed))) : undefined;
}

export function missingEdges(observed: ObservedTransfer): EdgeStanding[] | undefined {
  const missing = observed.report?.transfer?.missing.map((edge) => standingOf(edge, knownBytes(observed))) ?? [];
  missing.sort((a, b) => URGENCY.indexOf(a.state) - URGENCY.indexOf(b.state));
  return missing.length > 0 ? missing.slice(0, MAX_LISTED_EDGES) : undefined;
}

function standingOf({ name, state, heldBytes, receivedBps, problem }: EdgeProgress, bytes?: number): EdgeStanding {
  return {
    name,
    state: STATES[state] ?? "Absent",
    progress: bytes === undefined ? undefined : share(heldBytes, bytes),
    rate: state === EdgeProgress_State.RECEIVING ? formatRate(receivedBps) : undefined,
    problem: problem.slice(0, MAX_PROBLEM_LENGTH) || undefined,
  };
}

function share(part: number, whole: number): number {
  return whole > 0 ? Math.min(100, Math.floor((1000 * part) / whole) / 10) : 0;
}
