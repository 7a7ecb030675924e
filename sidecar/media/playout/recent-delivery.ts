const WINDOW_SECONDS = 10;

interface Second {
  onTime: number;
  missed: number;
  played: number;
  delaySumMs: number;
  readonly bytes: Map<string, number>;
}

/** How one edge has fared over the last seconds, for its player page. */
export class RecentDelivery {
  /** The blocks since the edge began. */
  readonly totals = { onTimeBlocks: 0, missedBlocks: 0 };
  readonly #seconds = new Map<number, Second>();

  received(role: string, bytes: number, nowMs: number): void {
    const second = this.#second(nowMs);
    second.bytes.set(role, (second.bytes.get(role) ?? 0) + bytes);
  }

  played(delayMs: number, isOnTime: boolean, nowMs: number): void {
    const second = this.#second(nowMs);
    second[isOnTime ? "onTime" : "missed"]++;
    this.totals[isOnTime ? "onTimeBlocks" : "missedBlocks"]++;
    second.played++;
    second.delaySumMs += delayMs;
  }

  lost(blocks: number, nowMs: number): void {
    this.#second(nowMs).missed += blocks;
    this.totals.missedBlocks += blocks;
  }

  summary(nowMs: number): {
    delayMs: number | undefined;
    continuity: number | undefined;
    receivedBps: Record<string, number>;
  } {
    this.#second(nowMs);
    const seconds = [...this.#seconds.values()];
    const sum = (field: Exclude<keyof Second, "bytes">): number =>
      seconds.reduce((total, second) => total + second[field], 0);
    const spanSeconds = Math.max(1, nowMs / 1000 - Math.min(...this.#seconds.keys()));
    const receivedBps: Record<string, number> = {};
    for (const [from, bytes] of seconds.flatMap((second) => [...second.bytes])) {
      receivedBps[from] = (receivedBps[from] ?? 0) + Math.round((bytes * 8) / spanSeconds);
    }
    const blocks = sum("onTime") + sum("missed");
    return {
      delayMs: sum("played") > 0 ? Math.round(sum("delaySumMs") / sum("played")) : undefined,
      continuity: blocks > 0 ? (100 * sum("onTime")) / blocks : undefined,
      receivedBps,
    };
  }

  #second(nowMs: number): Second {
    const key = Math.floor(nowMs / 1000);
    let second = this.#seconds.get(key);
    if (second) return second;
    for (const old of this.#seconds.keys()) if (old <= key - WINDOW_SECONDS) this.#seconds.delete(old);
    second = { onTime: 0, missed: 0, played: 0, delaySumMs: 0, bytes: new Map() };
    this.#seconds.set(key, second);
    return second;
  }
}
