export const POD_KINDS = ["angel", "helper"] as const;

export type PodKind = (typeof POD_KINDS)[number];

/** How many pods there are of each kind. */
export type FleetSize = Readonly<Record<PodKind, number>>;

export interface Prices {
  readonly podPerHour: number;
  readonly egressPerGB: number;
  readonly cdnPerGB?: number | undefined;
  readonly per10kRequests: number;
  readonly per10kWrites: number;
  readonly maxPerHour?: number | undefined;
}

export interface PodLimits {
  /** Invariant: `warmPool` <= `min` in the limits of a spec. */
  readonly min: number;
  readonly max: number;
  /** The pods to keep beyond those that are needed. The spec calls them `standby`. */
  readonly warmPool: number;
  readonly uploadBps: number;
}

/** What the user allows and asks for, in numbers. */
export interface Limits {
  readonly policy: "Adaptive" | "CLive";
  readonly periodMs: number;
  readonly continuity: number;
  readonly sourceUploadBps: number;
  readonly storeUploadBps: number;
  readonly pods: Readonly<Record<PodKind, PodLimits>>;
  readonly prices: Prices;
}

/** Returns the limits with some of each kind's fields changed. */
export function withPodLimits(limits: Limits, change: (pods: PodLimits, kind: PodKind) => Partial<PodLimits>): Limits {
  return { ...limits, pods: eachKind((kind) => ({ ...limits.pods[kind], ...change(limits.pods[kind], kind) })) };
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
