import type { Site } from "../../proto/generated/halocast/v1/session.ts";
import { rateProblem } from "../api/fields.ts";
import { LABEL_VALUE } from "../api/labels.ts";
import { GROUP } from "../api/schema.ts";
import { parseRateBps } from "../../common/base/units.ts";
import { quote } from "../yaml/quoting.ts";
import { UPLOAD_KEY, ZONE_KEY } from "./names.ts";

const STANDARD_ZONE_LABEL = "topology.kubernetes.io/zone";

export interface ObjectMetadata {
  readonly labels?: Record<string, string>;
  readonly annotations?: Record<string, string>;
}

export interface ReadSite {
  /** Absent when the labels and annotations say nothing usable. */
  readonly site: Site | undefined;
  readonly problems: string[];
}

/** Reads the zone and upload that a node or a pod declares. An annotation beats a label, and a bad value is left out. */
export function readSite({ labels = {}, annotations = {} }: ObjectMetadata): ReadSite {
  const problems: string[] = [];
  const read = (key: string, problemWith: (text: string) => string | undefined): string | undefined => {
    const text = (annotations[key] ?? labels[key])?.trim();
    const problem = text === undefined ? undefined : problemWith(text);
    if (problem) problems.push(`${key}: ${problem}`);
    return problem ? undefined : text;
  };
  const zone = read(ZONE_KEY, zoneProblem) ?? labels[STANDARD_ZONE_LABEL];
  const upload = read(UPLOAD_KEY, (text) => rateProblem(text, "0", "100G"));
  if (zone === undefined && upload === undefined) return { site: undefined, problems };
  return { site: { zone: zone ?? "", uploadBps: upload === undefined ? undefined : parseRateBps(upload) }, problems };
}

/** Reads a node's zone and upload. Any other halocast.io key on a node is reported as a mistake. */
export function readNode(metadata: ObjectMetadata): ReadSite {
  const { site, problems } = readSite(metadata);
  return {
    site,
    problems: [...problems, ...unknownKeys({ ...metadata.labels, ...metadata.annotations }, [ZONE_KEY, UPLOAD_KEY])],
  };
}

export function unknownKeys(metadata: Record<string, string> | undefined, known: readonly string[]): string[] {
  return Object.keys(metadata ?? {})
    .filter((key) => key.startsWith(`${GROUP}/`) && !known.includes(key))
    .map((key) => `${key} means nothing. Use one of ${known.join(", ")}.`);
}

function zoneProblem(text: string): string | undefined {
  if (LABEL_VALUE.test(text)) return undefined;
  return `${quote(text)} is not a zone. Use up to 63 letters, digits, dashes, dots or underscores.`;
}
