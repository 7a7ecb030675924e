export const POD_KINDS = ["angel", "helper"] as const;

export type PodKind = (typeof POD_KINDS)[number];

/** How many pods there are of each kind. */
export type Fleet = Readonly<Record<PodKind, number>>;

export interface Prices {
  readonly podPerHour: number;
  readonly egressPerGB: number;
  readonly per10kRequests: number;
  readonly maxPerHour?: number | undefined;
}

/** What the user allows and asks for, in numbers. */
export interface Limits {
  readonly policy: "Adaptive" | "CLive";
  readonly periodMs: number;
  readonly continuity: number;
  readonly sourceUploadBps: number;
  readonly storeUploadBps: number;
  readonly pods: Readonly<Record<PodKind, { min: number; max: number; uploadBps: number }>>;
  readonly prices: Prices;
}

export function plus(fleet: Fleet, kind: PodKind, count: number): Fleet {
  return { ...fleet, [kind]: fleet[kind] + count };
}

export function otherKind(kind: PodKind): PodKind {
  return kind === "angel" ? "helper" : "angel";
}
