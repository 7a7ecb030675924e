import type { ActiveStatus, SourceStatus } from "../../../proto/generated/halocast/v1/standby.ts";

/** How often a source sends its status to the others. */
export const STATUS_MS = 100;

/** A source that has said nothing for this long is hung, cut off or dead. It is a quarter of the usual latency. */
export const SILENCE_MS = 500;

/** A source that the operator does not list is forgotten when it has been silent for this long. */
const FORGET_MS = 30_000;

/** More sources than two replicas have during a rollout. */
const MAX_SIBLINGS = 8;

interface Sibling {
  /** Absent until the source has been heard, and after its stream has ended. */
  status: SourceStatus | undefined;
  heardAtMs: number;
  /** When the source last showed that it exists, by any means. */
  seenAtMs: number;
  hasBeenHeard: boolean;
  /** Whether nothing listens at the address, or something that is no source of this version. */
  isGone: boolean;
}

/** What one source knows of the channel's other sources, by address. Times are on its own clock. */
export class Siblings {
  readonly #own: string;
  readonly #all = new Map<string, Sibling>();
  #listed: readonly string[] = [];

  constructor(ownAddress: string) {
    this.#own = ownAddress;
  }

  get addresses(): string[] {
    return [...this.#all.keys()];
  }

  /**
   * The sources that peers should keep a session with, or nothing while no other has ever been heard. A silent one stays
   * among them: if it has taken over on the far side of a partition, that is how the peers on this side will learn of it.
   */
  get standbys(): string[] | undefined {
    const heard = [...this.#all].filter(([, { hasBeenHeard }]) => hasBeenHeard);
    const wanted = heard.filter(([, { isGone, status }]) => !isGone && !status?.isLeaving);
    return heard.length > 0 ? wanted.map(([address]) => address) : undefined;
  }

  /** Takes the addresses that the operator knows. */
  list(addresses: readonly string[], nowMs: number): void {
    this.#listed = addresses;
    for (const address of addresses) this.add(address, nowMs);
  }

  add(address: string, nowMs: number): void {
    const known = this.#all.get(address);
    if (known) known.seenAtMs = nowMs;
    if (known || address === this.#own || this.#all.size >= MAX_SIBLINGS) return;
    const unheard = { status: undefined, heardAtMs: -Infinity, hasBeenHeard: false, isGone: false };
    this.#all.set(address, { ...unheard, seenAtMs: nowMs });
  }

  heard(address: string, status: SourceStatus, nowMs: number): void {
    const sibling = this.#all.get(address);
    if (!sibling) return;
    // The address may be another name for this very source.
    if (status.address === this.#own) return this.ended(address, true);
    Object.assign(sibling, { status, heardAtMs: nowMs, seenAtMs: nowMs, hasBeenHeard: true, isGone: false });
  }

  /** Notes a message other than a status. It shows that the source runs, while its statuses may wait behind many blocks. */
  heardOther(address: string, nowMs: number): void {
    const sibling = this.#all.get(address);
    if (sibling?.status) sibling.heardAtMs = nowMs;
  }

  ended(address: string, isGone: boolean): void {
    const sibling = this.#all.get(address);
    if (sibling) Object.assign(sibling, { status: undefined, isGone });
  }

  /** Discounts a pause of this process, in which it could hear nobody. */
  excuse(pauseMs: number, nowMs: number): void {
    for (const sibling of this.#all.values()) sibling.heardAtMs = Math.min(nowMs, sibling.heardAtMs + pauseMs);
  }

  prune(nowMs: number): void {
    for (const [address, { seenAtMs, isGone }] of this.#all)
      if (!this.#listed.includes(address) && nowMs - seenAtMs > (isGone ? SILENCE_MS : FORGET_MS))
        this.#all.delete(address);
  }

  /** The statuses of the sources that are heard now. */
  live(nowMs: number): SourceStatus[] {
    return [...this.#all.values()].flatMap(({ status, heardAtMs }) =>
      status && nowMs - heardAtMs < SILENCE_MS ? [status] : [],
    );
  }

  /** Whether some source may be running, and is not heard. */
  hasSilent(nowMs: number): boolean {
    return [...this.#all.values()].filter(({ isGone }) => !isGone).length > this.live(nowMs).length;
  }
}

export type ActiveSource = SourceStatus & { readonly active: ActiveStatus };

export function isActive(status: SourceStatus): status is ActiveSource {
  return status.active !== undefined;
}

/** The status of the active source with the highest epoch, if any is active. */
export function activeAmong(statuses: readonly SourceStatus[]): ActiveSource | undefined {
  return statuses.filter(isActive).sort((a, b) => b.active.epoch - a.active.epoch)[0];
}
