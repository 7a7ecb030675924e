import type { LinkReport } from "../../../../proto/generated/halocast/v1/block.ts";
import type { PeerConfig } from "../../../../proto/generated/halocast/v1/session.ts";
import type { Stripe } from "../../../../common/model/block.ts";
import { ReportRelay, type ReportRelayHost } from "./report-relay.ts";
import { keepaliveMsFor, LinkMonitor } from "./link-monitor.ts";
import { type HopHeader } from "../shared/actions.ts";
import { hmacOf } from "../../protocol/report-hmac.ts";
import { Witness, type WatchedLink, type WitnessHost } from "./witness.ts";

/** A peer's part in finding failures: as a witness, a router and a leader. Times are on the source's clock. */
export class Detector {
  /** From the Welcome. */
  hmacKey: Uint8Array = new Uint8Array();
  readonly #reportRelay: ReportRelay;
  readonly #witness: Witness;

  constructor(host: ReportRelayHost & Omit<WitnessHost, "send">) {
    this.#reportRelay = new ReportRelay(host);
    this.#witness = new Witness({
      ...host,
      send: (report, next) =>
        this.#reportRelay.send({ ...report, hmac: hmacOf(report, this.hmacKey) }, next, report.atMs),
    });
  }

  /** Begins to measure a subscription. Only edges are asked for beats, and reported. */
  watch(
    { parent, stripes }: WatchedLink & Stripe,
    { blocksPerSecond, latencyMs }: PeerConfig,
    fromMs: number,
  ): LinkMonitor {
    const keepaliveMs = parent.role === "edge" ? keepaliveMsFor(stripes, blocksPerSecond) : 0;
    const watch = new LinkMonitor(stripes, keepaliveMs, latencyMs, fromMs);
    this.#witness.expect(watch);
    return watch;
  }

  delivered(link: WatchedLink, header: HopHeader, sequence: number | undefined, nowMs: number): void {
    if (!link.watch) return;
    const observation = link.watch.arrived(header, sequence, nowMs);
    this.#witness.expect(link.watch);
    this.#witness.observed(link, observation, nowMs);
    if (header.reports.length > 0) this.#reportRelay.received(header.reports, link.parent.id, nowMs);
  }

  /** For a report that came by way of the registrar. */
  judge(report: LinkReport, nowMs: number): void {
    this.#reportRelay.judge(report, nowMs);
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
