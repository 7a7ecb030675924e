import type { DenyList } from "../../../../proto/generated/halocast/v1/session.ts";
import { backoffMs } from "../../../../common/base/backoff.ts";
import { LruMap } from "../../../../common/base/lru-map.ts";

const SPELL = { firstMs: 5000, longestMs: 600_000 };
const MAX_KEPT = 1024;

/** The edges that one edge has no dealings with, on its own evidence or on the registrar's word. */
export class AvoidedPeers {
  readonly #records = new LruMap<{ times: number; untilMs: number }>(MAX_KEPT);
  #barred = new Set<string>();
  #demoted = new Set<string>();

  has(id: string, nowMs: number): boolean {
    return this.#barred.has(id) || nowMs < (this.#records.get(id)?.untilMs ?? -Infinity);
  }

  /** It may take blocks, but must not be taken from. */
  isDemoted(id: string): boolean {
    return this.#demoted.has(id);
  }

  /** Returns what has changed for the edge named `self`. */
  follow(denyList: DenyList, self: string, nowMs: number): Record<"barred" | "demoted" | "readmitted", string[]> {
    const others = (ids: string[]): Set<string> => new Set(ids.filter((id) => id !== self));
    const beyond = (some: Set<string>, known: Set<string>): string[] => [...some].filter((id) => !known.has(id));
    const [barred, demoted] = [others([...denyList.revoked, ...denyList.blacklisted]), others(denyList.demoted)];
    const changes = {
      barred: beyond(barred, this.#barred),
      demoted: beyond(demoted, this.#demoted),
      readmitted: beyond(this.#demoted, demoted),
    };
    // Bans name only the latest, and one that they no longer name may have most of its term to serve.
    for (const id of beyond(others(denyList.blacklisted), this.#barred)) this.add(id, true, nowMs);
    [this.#barred, this.#demoted] = [barred, demoted];
    return changes;
  }

  /** What is `grave` cannot have been an accident, and gets the longest spell at once. */
  add(id: string, isGrave: boolean, nowMs: number): void {
    if (!isGrave && this.has(id, nowMs)) return;
    const earlier = this.#records.get(id);
    const times = earlier && nowMs - earlier.untilMs < SPELL.longestMs ? earlier.times : 0;
    this.#records.set(id, { times: times + 1, untilMs: nowMs + (isGrave ? SPELL.longestMs : backoffMs(SPELL, times)) });
  }
}
