import type { Demand } from "../../../proto/generated/halocast/v1/demand.ts";
import type { Heartbeat, Join, Resumption } from "../../../proto/generated/halocast/v1/session.ts";
import { emptyCounters } from "../protocol/counters.ts";
import { PROTOCOL_VERSION } from "../protocol/protocol-version.ts";
import type { NO_STRATEGY, StrategyRunner } from "./distributed/strategy-runner.ts";
import type { ParentSet } from "./download/parent-set.ts";
import type { FaultReporter } from "./link-health/fault-reporter.ts";
import type { PlayoutBuffer } from "./playout/playout-buffer.ts";
import type { PlayoutMeter } from "./playout/playout-meter.ts";
import type { RepairConfig } from "./playout/repair.ts";
import type { PeerContext } from "./shared/context.ts";
import type { Uplink } from "./upload/uplink.ts";
import type { PeerOptions } from "./peer-options.ts";
import type { Overload } from "./shared/overload.ts";

/** The parts of a peer that have something to report. */
interface Parts {
  readonly uplink: Uplink;
  readonly faults: FaultReporter;
  readonly parentSet: ParentSet;
  readonly playout: PlayoutBuffer | undefined;
  readonly overload: Overload;
  readonly meter: PlayoutMeter;
  readonly runner: () => StrategyRunner | typeof NO_STRATEGY;
}

/** Writes what a peer tells the registrar of itself: its join, and its heartbeats. */
export class SessionReports {
  readonly #context: PeerContext;
  readonly #options: PeerOptions;
  readonly #parts: Parts;

  constructor(context: PeerContext, options: PeerOptions, parts: Parts) {
    this.#context = context;
    this.#options = options;
    this.#parts = parts;
  }

  join(demand: Demand | undefined, sentAtMs: number): Join {
    const { overload } = this.#parts;
    const config = this.#context.config();
    const { contact, node, listed, natState } = this.#options;
    return {
      address: contact.address,
      natStatus: natState?.().natStatus,
      node,
      sentAtMs,
      listed: listed?.() ?? [],
      remembered: config.site,
      profiledBps: config.profiledBps,
      uploadBps: config.uploadBps || undefined,
      protocolVersion: PROTOCOL_VERSION,
      version: this.#options.version,
      resumption: this.#resumption,
      demand,
      loopLagMs: overload.lagForJoinMs(sentAtMs),
    };
  }

  /** Takes the measurements since the last heartbeat. */
  heartbeat(repair: RepairConfig, sentAtMs: number): Heartbeat {
    const { playout, meter, faults, uplink, overload, runner } = this.#parts;
    const { clock } = this.#context;
    const config = this.#context.config();
    const { writes = 0, problem = "" } = this.#options.takeBucketStatus?.() ?? {};
    const measurements = { lastChanceMs: 0, ...playout?.takeMeasurements(repair, this.#context.sourceNowMs()) };
    const { problem: rewindProblem, cloudBytes = 0 } = this.#options.takeRewindNews?.() ?? {};
    return {
      sentAtMs,
      counters: { ...emptyCounters(), bucketWrites: writes, cloudBytes, neededBytes: cloudBytes },
      rewindProblem,
      ...measurements,
      ...(playout && meter.takeMeasurements(sentAtMs)),
      queueingReports: faults.takeQueueingReports(sentAtMs),
      children: uplink.children,
      sentBytes: uplink.takeSentBytes(),
      roundTripMs: clock.meanRoundTripMs,
      ...overload.takeReport(sentAtMs),
      bucketProblem: problem,
      certificateTrouble: this.#options.certificateTrouble?.(),
      audience: this.#options.takeAudience?.(),
      hasHlsViewers: this.#options.hasHlsViewers?.(),
      playerAccess: config.hasPortal ? this.#options.playerAccess?.() : undefined,
      relays: this.#options.natState?.().relays ?? [],
      ...runner().onHeartbeat(measurements.lastChanceMs),
    };
  }

  get #resumption(): Resumption | undefined {
    const { playout, parentSet } = this.#parts;
    const { epoch } = this.#context.window;
    if (epoch === undefined) return undefined;
    const serial = this.#context.config().strategy?.record?.attributes?.serial;
    const isIdle = (playout && playout.next === undefined) || undefined;
    return { epoch, serial, offset: playout?.offset, feeds: parentSet.reported, isIdle };
  }
}
