import { SourceState_Duty as Duty } from "../../../proto/generated/halocast/v1/report.ts";
import { activeSource } from "../../state/sources.ts";
import { pod, reportWith } from "./operator.ts";

export const MARKS = { isServing: true, ingestSlot: undefined, isExpendable: false, isActive: false };
const answering = (report) => ({ report, silentMs: 100, answeringMs: 60_000 });

export const active = (changes) => answering(reportWith({ epoch: 5, source: { duty: Duty.ACTIVE }, ...changes }));
export const standby = ({ live = true, ...state } = {}) =>
  answering({ epoch: 5, input: { live }, source: { duty: Duty.STANDBY, obstacle: "", hasSameBytes: live, ...state } });
export const silent = (silentMs) => ({ report: undefined, problem: { cause: "no answer" }, silentMs, answeringMs: 0 });
export const unheard = () => ({ report: undefined, silentMs: 0, answeringMs: 0 });

/** What a pass observes of these sources. Each is what its poller knows, with the fields of its pod under `pod`. */
export function seeing(byName, rest = {}) {
  const sources = Object.entries(byName).map(([name, polled]) => ({ name, ...polled }));
  const pods = sources.map(({ name, pod: { marks, ...fields } = {} }) =>
    pod("source", name, { node: `node-${name}`, address: `${name}:7400`, marks: { ...MARKS, ...marks }, ...fields }),
  );
  const report = activeSource(sources)?.report;
  return { sources, report, pods: [...pods, pod("store"), pod("edge")], seesCordons: true, ...rest };
}
