import type { LinkReport } from "../../../../proto/generated/halocast/v1/block.ts";
import type { Terms } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Stripe } from "../../../../common/model/block.ts";
import { Courier, type CourierHost } from "./report-relay.ts";
import { beatMsFor, LinkWatch, type Envelope } from "./link-watch.ts";
import { sealOf } from "../../protocol/report-hmac.ts";
import { Witness, type WatchedLink, type WitnessHost } from "./witness.ts";

/** A peer's part in finding failures: as a witness, a router and a leader. Times are on the source's clock. */
export class Detector {
  /** From the Welcome. */
  sealKey: Uint8Array = new Uint8Array();
  readonly #courier: Courier;
  readonly #witness: Witness;

  constructor(host: CourierHost & Omit<WitnessHost, "send">) {
    this.#courier = new Courier(host);
    this.#witness = new Witness({
      ...host,
      send: (report, next) => this.#courier.send({ ...report, seal: sealOf(report, this.sealKey) }, next, report.atMs),
    });
  }

  /** Begins to measure a subscription. Only edges are asked for beats, and reported. */
  watch({ parent, stripes }: WatchedLink & Stripe, { blocksPerSecond, latencyMs }: Terms, fromMs: number): LinkWatch {
    const beatMs = parent.role === "edge" ? beatMsFor(stripes, blocksPerSecond) : 0;
    const watch = new LinkWatch(stripes, beatMs, latencyMs, fromMs);
    this.#witness.expect(watch);
    return watch;
  }

  delivered(link: WatchedLink, envelope: Envelope, sequence: number | undefined, nowMs: number): void {
    if (!link.watch) return;
    const observation = link.watch.arrived(envelope, sequence, nowMs);
    this.#witness.expect(link.watch);
    this.#witness.observed(link, observation, nowMs);
    if (envelope.reports.length > 0) this.#courier.received(envelope.reports, link.parent.id, nowMs);
  }

  /** For a report that came by way of the registrar. */
  judge(report: LinkReport, nowMs: number): void {
    this.#courier.judge(report, nowMs);
  }

  /** After a pause of the peer's own. */
  resumed(nowMs: number): void {
    this.#witness.resumed(nowMs);
  }

  /** Returns when to call again. */
  advance(nowMs: number): number {
    return this.#witness.advance(nowMs);
  }
}
