export const POD_KINDS = ["angel", "helper"] as const;

export type PodKind = (typeof POD_KINDS)[number];

/** How many pods there are of each kind. */
export type FleetSize = Readonly<Record<PodKind, number>>;

export interface Prices {
  readonly podPerHour: number;
  readonly egressPerGB: number;
  readonly per10kRequests: number;
  readonly per10kWrites: number;
  readonly maxPerHour?: number | undefined;
}

/** What the user allows and asks for, in numbers. */
export interface Limits {
  readonly policy: "Adaptive" | "CLive";
  readonly periodMs: number;
  readonly continuity: number;
  readonly sourceUploadBps: number;
  readonly storeUploadBps: number;
  /** A `min` is never under its `standby`. */
  readonly pods: Readonly<Record<PodKind, { min: number; max: number; standby: number; uploadBps: number }>>;
  readonly prices: Prices;
}

export function plus(fleet: FleetSize, kind: PodKind, count: number): FleetSize {
  return { ...fleet, [kind]: fleet[kind] + count };
}

export function otherKind(kind: PodKind): PodKind {
  return kind === "angel" ? "helper" : "angel";
}

export function eachKind<Value>(valueFor: (kind: PodKind) => Value): Record<PodKind, Value> {
  return { angel: valueFor("angel"), helper: valueFor("helper") };
}

export function isSameSize(a: FleetSize, b: FleetSize): boolean {
  return a.angel === b.angel && a.helper === b.helper;
}
