// Converts between a source's marks and the labels and annotations of its pod.
import type { V1Pod } from "@kubernetes/client-node";
import { DELETION_COST_ANNOTATION, EXPENDABLE_LABEL, INGEST_LABEL, SERVING_LABEL } from "../../../specs/names.ts";
import type { SourceMarks } from "../../../state/observed.ts";

const ACTIVE_COST = "1000";

export function marksOf({ metadata }: V1Pod): SourceMarks {
  const { [SERVING_LABEL]: serving, [INGEST_LABEL]: slot, [EXPENDABLE_LABEL]: expendable } = metadata?.labels ?? {};
  return {
    isServing: serving === undefined ? undefined : serving === "true",
    ingestSlot: slot === "0" || slot === "1" ? Number(slot) : undefined,
    isExpendable: expendable !== undefined,
    isActive: metadata?.annotations?.[DELETION_COST_ANNOTATION] === ACTIVE_COST,
  };
}

/** The merge patch of a pod's metadata that gives it these marks. A null removes a key. */
export function metadataPatchOf({ isServing, ingestSlot, isExpendable, isActive }: SourceMarks): object {
  return {
    labels: {
      [SERVING_LABEL]: String(isServing !== false),
      [INGEST_LABEL]: ingestSlot === undefined ? null : String(ingestSlot),
      [EXPENDABLE_LABEL]: isExpendable ? "true" : null,
    },
    annotations: { [DELETION_COST_ANNOTATION]: isActive ? ACTIVE_COST : null },
  };
}
