import { jittered } from "./jitter.ts";

/** How often an edge that is down is probed: while the viewer has no edge, and while the viewer has another. */
const PROBE_EVERY_MS = { needed: 1500, spare: 15_000 };
/** An edge that has failed is left alone for the least time at first, and for twice as long after each further failure. */
const HOLD_DOWN_MS = { least: 2000, most: 60_000 };
/** How long a full edge is left alone. This is what its Retry-After asks for. */
const FULL_MS = 8000;
/** An edge's failures are forgotten when it has been up for this long. */
const STABLE_MS = 20_000;
/** The most edges that are remembered after the portal has stopped offering them. */
const MAX_REMEMBERED = 32;

/** What a probe found: the edge can play; it takes no new viewer; it answered, but cannot play; or it did not answer. */
export type ProbeResult = "up" | "full" | "down" | "unreachable";

interface Edge {
  readonly url: string;
  /** Since when the edge has been up. It is absent while the edge is down, as it is until its first probe. */
  upSinceMs?: number | undefined;
  hasAnswered: boolean;
  isProbing: boolean;
  /** The failures in a row: of requests, or of probes if the edge has never answered. */
  failures: number;
  probedAtMs: number;
  heldUntilMs: number;
}

/**
 * Decides which edge a viewer plays from, and which edges to probe. It does no I/O.
 *
 * A viewer keeps an edge for as long as that edge works, even if the portal no longer offers it: the portal leaves out
 * an edge that is merely full, and orders the others anew each time.
 */
export class EdgeList {
  readonly #known = new Map<string, Edge>();
  #offered: Edge[] = [];
  /** Invariant: this edge is up. */
  #current: Edge | undefined;

  /** The edge that the viewer plays from. */
  get current(): string | undefined {
    return this.#current?.url;
  }

  /** Whether the best edge that may be up is known to be up, or else all are known to be down. */
  get isSettled(): boolean {
    const best = this.#offered.find((edge) => isUp(edge) || edge.isProbing);
    return !best || isUp(best);
  }

  offer(urls: readonly string[]): void {
    const fresh = { hasAnswered: false, isProbing: false, failures: 0, probedAtMs: -Infinity, heldUntilMs: 0 };
    this.#offered = urls.map((url) => this.#known.get(url) ?? { url, ...fresh });
    for (const edge of this.#offered) this.#known.set(edge.url, edge);
    for (const [url, edge] of this.#known) {
      if (edge === this.#current || this.#offered.includes(edge)) continue;
      edge.upSinceMs = undefined;
      if (this.#known.size > MAX_REMEMBERED) this.#known.delete(url);
    }
  }

  /** Takes the best edge that is up, unless the viewer has one. */
  choose(): void {
    this.#current ??= this.#offered.find(isUp);
  }

  /** The servers to ask, the best first. Edges that are down come last, for when the portal is down too. */
  order(portal: string): string[] {
    const others = this.#offered.filter((edge) => edge !== this.#current);
    const up = [...(this.#current ? [this.#current] : []), ...others.filter(isUp)];
    const down = others.filter((edge) => !isUp(edge) && edge.hasAnswered);
    return [...up.map(({ url }) => url), portal, ...down.map(({ url }) => url)];
  }

  /** Takes the outcome of a request: the server that answered it, and those that failed to. */
  onServed(winner: string, failed: readonly string[], nowMs: number): void {
    for (const url of failed) {
      const edge = this.#known.get(url);
      if (edge?.upSinceMs === undefined) continue;
      if (nowMs - edge.upSinceMs > STABLE_MS) edge.failures = 0;
      edge.upSinceMs = undefined;
      edge.heldUntilMs = nowMs + holdDownMs(edge.failures++, HOLD_DOWN_MS.most);
      if (edge === this.#current) this.#current = undefined;
    }
    const served = this.#known.get(winner);
    // An edge that is down wins only if the portal has failed. A late answer must not undo a failure that came since.
    if (served && failed.some((url) => !this.#known.has(url))) served.upSinceMs ??= nowMs;
    this.choose();
  }

  /** The edges to probe now. Each must then be given to `onProbed`. */
  takeDue(nowMs: number): string[] {
    const everyMs = this.#current ? PROBE_EVERY_MS.spare : PROBE_EVERY_MS.needed;
    const due = this.#offered.filter(
      (edge) => !isUp(edge) && !edge.isProbing && nowMs >= Math.max(edge.heldUntilMs, edge.probedAtMs + everyMs),
    );
    for (const edge of due) edge.isProbing = true;
    return due.map(({ url }) => url);
  }

  onProbed(url: string, result: ProbeResult, nowMs: number): void {
    const edge = this.#known.get(url);
    if (!edge) return;
    edge.isProbing = false;
    edge.probedAtMs = nowMs;
    if (result === "up") edge.upSinceMs ??= nowMs;
    if (result === "full") edge.heldUntilMs = nowMs + jittered(FULL_MS);
    if (edge.hasAnswered) return;
    edge.hasAnswered = result !== "unreachable";
    // A firewall or a refused permission is likely to last, so such an edge is probed less and less often.
    if (edge.hasAnswered) edge.failures = 0;
    else edge.heldUntilMs = nowMs + holdDownMs(edge.failures++, PROBE_EVERY_MS.spare);
  }

  /** Makes every edge that is down due for a probe. */
  hurry(): void {
    for (const edge of this.#offered) Object.assign(edge, { probedAtMs: -Infinity, heldUntilMs: 0 });
  }

  /** Takes every edge to be down, through no fault of its own. Must be called when the stream has stopped. */
  reset(): void {
    this.#current = undefined;
    for (const edge of this.#known.values()) edge.upSinceMs = undefined;
  }
}

function isUp({ upSinceMs }: Edge): boolean {
  return upSinceMs !== undefined;
}

function holdDownMs(failures: number, mostMs: number): number {
  return jittered(Math.min(HOLD_DOWN_MS.least * 2 ** failures, mostMs));
}
