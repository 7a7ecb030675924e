import { LinkFault_Kind, type FaultyPeer } from "../../../../proto/generated/halocast/v1/transfer.ts";
import type { Member } from "./member.ts";

/** How long two peers are kept apart after a link between them has stalled or failed, and how long that is reported. */
const AVOIDED_MS = 60_000;
/** A peer is nobody's sender once this many others have had invalid data from it. One could be lying. */
const BARRING_REPORTERS = 2;
/** A reporter counts towards barring only this many peers, so that two liars cannot bar a swarm. */
const MOST_ACCUSATIONS = 3;
const LISTED = 20;

/** What peers have reported of each other. It is kept by the reported peer's id and key, so a new session clears nothing. */
export class Faults {
  readonly #byPeer = new Map<
    string,
    { key: string; reports: Map<string, { kind: LinkFault_Kind; untilMs: number }> }
  >();
  readonly #accusations = new WeakMap<Member, number>();

  add(reporter: Member, peer: Member, kind: LinkFault_Kind, nowMs: number): void {
    const reports = this.#reportsOf(peer) ?? new Map<string, { kind: LinkFault_Kind; untilMs: number }>();
    this.#byPeer.set(peer.id, { key: peer.record.key, reports });
    if (reports.get(reporter.id)?.untilMs === Infinity) return;
    const accusations = this.#accusations.get(reporter) ?? 0;
    const isLasting = kind === LinkFault_Kind.INVALID && accusations < MOST_ACCUSATIONS;
    if (isLasting) this.#accusations.set(reporter, accusations + 1);
    reports.set(reporter.id, { kind, untilMs: isLasting ? Infinity : nowMs + AVOIDED_MS });
  }

  /** The source is never barred, since nothing could replace it. */
  isBarred(peer: Member): boolean {
    const lasting = [...(this.#reportsOf(peer)?.values() ?? [])].filter(({ untilMs }) => untilMs === Infinity);
    return peer.role !== "source" && lasting.length >= BARRING_REPORTERS;
  }

  /** Whether either peer has reported the other. */
  separate(a: Member, b: Member): boolean {
    return !!this.#reportsOf(a)?.has(b.id) || !!this.#reportsOf(b)?.has(a.id);
  }

  expire(nowMs: number): void {
    for (const [id, { reports }] of this.#byPeer) {
      for (const [reporter, { untilMs }] of reports) if (untilMs <= nowMs) reports.delete(reporter);
      if (reports.size === 0) this.#byPeer.delete(id);
    }
  }

  /** The reported peers, each with its gravest fault, the gravest first. */
  list(): FaultyPeer[] {
    const peers = [...this.#byPeer].map(([id, { reports }]): FaultyPeer => {
      const kinds = [...reports.values()].map(({ kind }) => kind);
      const kind = kinds.reduce((a, b) => (a > b ? a : b));
      return { id, kind, reporters: kinds.filter((each) => each === kind).length };
    });
    return peers.sort((a, b) => b.kind - a.kind || b.reporters - a.reporters).slice(0, LISTED);
  }

  #reportsOf({ record }: Member): Map<string, { kind: LinkFault_Kind; untilMs: number }> | undefined {
    const entry = this.#byPeer.get(record.id);
    return entry?.key === record.key ? entry.reports : undefined;
  }
}
