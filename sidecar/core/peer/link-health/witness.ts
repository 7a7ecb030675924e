import type { Contact } from "../../../../proto/generated/halocast/v1/contact.ts";
import { isAdverse } from "../../protocol/link-scores.ts";
import type { LinkMonitor, Observation } from "./link-monitor.ts";
import type { UnsignedReport } from "../../protocol/report-hmac.ts";
import { ParentTimeout } from "./parent-timeout.ts";

/** After an adverse report, this many sound deliveries are reported too, to clear the link. */
const CLEARING_REPORTS = 3;
/** If a link is no better after this long, its leader or the router may have failed too, and the registrar is told. */
const APPEAL_MS = 650;
const APPEALED_REPORTS = 4;

export interface WatchedLink {
  readonly parent: Contact;
  readonly stripe: number;
  readonly leader: string;
  readonly router: string;
  readonly watch: LinkMonitor | undefined;
}

export interface WitnessHost {
  readonly id: string;
  links(): Iterable<WatchedLink>;
  /** With no router, the report goes to the registrar. */
  send(report: UnsignedReport, router: string): void;
  /** A parent that the edge chose is not reported, but left. */
  isChosen(parent: string): boolean;
  forsake(parent: string, nowMs: number): void;
}

interface Trouble {
  readonly sinceMs: number;
  soundInARow: number;
  /** The latest reports that only the leader has had. */
  unappealed: UnsignedReport[];
}

/** Reports on the edges among a peer's parents, while their links are unwell. Times are on the source's clock. */
export class Witness {
  readonly #host: WitnessHost;
  readonly #troubles = new WeakMap<LinkMonitor, Trouble>();
  readonly #parentTimeout = new ParentTimeout();
  #listenAtMs = Infinity;

  constructor(host: WitnessHost) {
    this.#host = host;
  }

  /** For a link that is new, or has just delivered. */
  expect(watch: LinkMonitor): void {
    this.#listenAtMs = Math.min(this.#listenAtMs, watch.silentAtMs);
  }

  observed(link: WatchedLink, { throughput, losses, dueAtMs }: Observation, nowMs: number): void {
    const { parent, stripe, leader, router, watch } = link;
    if (!watch?.keepaliveMs) return;
    const isSound = !isAdverse({ throughput, losses });
    if (isSound) this.#parentTimeout.recovered(watch);
    else if (this.#host.isChosen(parent.id)) {
      if (this.#parentTimeout.isHopeless(watch, this.#isClearBesides(parent, dueAtMs), nowMs))
        this.#host.forsake(parent.id, nowMs);
      return;
    }
    if (isSound ? !this.#troubles.has(watch) : !this.#isClearBesides(parent, dueAtMs)) return;
    const trouble = this.#troubles.get(watch) ?? { sinceMs: nowMs, soundInARow: 0, unappealed: [] };
    trouble.soundInARow = isSound ? trouble.soundInARow + 1 : 0;
    if (trouble.soundInARow < CLEARING_REPORTS) this.#troubles.set(watch, trouble);
    else this.#troubles.delete(watch);

    const report = { suspect: parent.id, witness: this.#host.id, stripe, throughput, losses, atMs: nowMs, leader };
    this.#host.send(report, router);
    if (!router) return;
    trouble.unappealed = [...trouble.unappealed, report].slice(-APPEALED_REPORTS);
    if (isSound || nowMs - trouble.sinceMs < APPEAL_MS) return;
    for (const appealed of trouble.unappealed.splice(0)) this.#host.send(appealed, "");
  }

  resumed(nowMs: number): void {
    for (const { watch } of this.#host.links()) watch?.resumed(nowMs);
  }

  /** Reports the links that are silent, and returns when to call again. */
  advance(nowMs: number): number {
    if (nowMs < this.#listenAtMs) return this.#listenAtMs;
    this.#listenAtMs = Infinity;
    for (const link of this.#host.links()) {
      const silence = link.watch?.silence(nowMs);
      if (silence) this.observed(link, silence, nowMs);
      if (link.watch) this.expect(link.watch);
    }
    return this.#listenAtMs;
  }

  /** A peer that hears from no parent in time has its own downlink to blame. */
  #isClearBesides({ id }: Contact, sinceMs: number): boolean {
    for (const { parent, watch } of this.#host.links())
      if (parent.id !== id && watch && watch.promptAtMs >= sinceMs) return true;
    return false;
  }
}
