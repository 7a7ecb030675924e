/** A playlist that has not grown for this many target durations may be a stalled edge's. Players have about three. */
const STALE_TARGETS = 1.25;

/** Follows how far each media playlist has come, to notice an edge that answers promptly but has nothing new. */
export class PlaylistProgress {
  readonly #ends = new Map<string, { end: number; staleAtMs: number }>();

  /** The number after the last segment that any copy of a playlist has listed. */
  endOf(name: string): number {
    return this.#ends.get(name)?.end ?? 0;
  }

  isStale(name: string, text: string, nowMs: number): boolean {
    const known = this.#ends.get(name);
    return known !== undefined && nowMs > known.staleAtMs && endIn(text) <= known.end;
  }

  /** Notes the copy that the player was given. A stale one starts the wait afresh, since no server had a better one. */
  note(name: string, text: string, nowMs: number): void {
    const end = endIn(text);
    const known = this.#ends.get(name);
    if (known && end <= known.end && nowMs <= known.staleAtMs) return;
    this.#ends.set(name, { end, staleAtMs: nowMs + STALE_TARGETS * 1000 * numberAfter("TARGETDURATION:", text) });
  }

  clear(): void {
    this.#ends.clear();
  }
}

export function isMediaPlaylist(text: string): boolean {
  return text.includes("#EXT-X-TARGETDURATION:");
}

/** The number after a media playlist's last whole segment. */
export function endIn(text: string): number {
  const listed = text.split("#EXTINF:").length - 1;
  return numberAfter("MEDIA-SEQUENCE:", text) + numberAfter("SKIP:SKIPPED-SEGMENTS=", text) + listed;
}

function numberAfter(tag: string, text: string): number {
  return Number(new RegExp(`^#EXT-X-${tag}(\\d+)`, "m").exec(text)?.[1] ?? 0);
}
