import type { Contact } from "../../../proto/generated/halocast/v1/contact.ts";
import { servesPlayers } from "../../../common/model/role.ts";
import { CurrentStrategy } from "./distributed/current-strategy.ts";
import { Downlink } from "./download/downlink.ts";
import { ParentSet } from "./download/parent-set.ts";
import { FaultReporter } from "./link-health/fault-reporter.ts";
import { ReportRelay } from "./link-health/report-relay.ts";
import type { PeerOptions } from "./peer-options.ts";
import type { PeerState } from "./peer-state.ts";
import { PlayoutBuffer } from "./playout/playout-buffer.ts";
import { PlayoutMeter } from "./playout/playout-meter.ts";
import type { RepairConfig } from "./playout/repair.ts";
import { RegistrarSession } from "./registrar-session.ts";
import { SessionReports } from "./session-reports.ts";
import type { PeerContext } from "./shared/context.ts";
import { StandbySessions } from "./standby-sessions.ts";
import { FetchHandler } from "./upload/fetch-handler.ts";
import { ProbeHandler } from "./upload/probe-handler.ts";
import { SubscriptionAcl } from "./upload/subscription-acl.ts";
import { Uplink } from "./upload/uplink.ts";

/** Creates the parts of a peer, and connects them to one another. */
export class PeerParts {
  readonly session: RegistrarSession;
  readonly standbys: StandbySessions;
  readonly uplink: Uplink;
  readonly acl: SubscriptionAcl;
  readonly probes: ProbeHandler;
  readonly relay: ReportRelay;
  readonly faults: FaultReporter;
  readonly downlink: Downlink;
  readonly parentSet: ParentSet;
  /** Invariant: present exactly in an edge or a portal. The meter gets events only then. */
  readonly playout: PlayoutBuffer | undefined;
  readonly meter: PlayoutMeter;
  readonly strategy: CurrentStrategy;
  readonly fetches: FetchHandler;
  readonly #state: PeerState;

  constructor(options: PeerOptions, state: PeerState) {
    const { clock, overload, window } = state;
    const context: PeerContext = {
      contact: options.contact,
      random: options.random,
      clock,
      overload,
      window,
      config: () => state.config,
      sourceNowMs: () => state.sourceNowMs,
      isWatching: () => !state.isIdle,
      isLeaving: () => state.departure !== undefined,
      areSlotsShort: () => state.areSlotsShort,
      emit: (action) => void state.actions.push(action),
      sendToRegistrar: (body) => this.session.send(body),
    };
    const runner = (): PeerParts["runner"] => this.runner;
    this.#state = state;
    this.session = new RegistrarSession(context, {
      join: (ms) => reports.join(state.demand, ms),
      heartbeat: (ms) => reports.heartbeat(this.repairConfig, ms),
    });
    this.standbys = new StandbySessions(context, this.session);
    this.uplink = new Uplink(context);
    this.acl = new SubscriptionAcl(context, this.uplink);
    this.probes = new ProbeHandler(context, this.uplink);
    this.relay = new ReportRelay(context, (report, child, sourceNowMs) =>
      this.uplink.piggyback(report, child, clock.toLocal(sourceNowMs)),
    );
    this.faults = new FaultReporter(context, this.relay, () => this.downlink.monitors, runner);
    this.downlink = new Downlink(context, this.faults, this.relay, () => this.playout?.next ?? state.assignedStart);
    this.parentSet = new ParentSet(context, this.downlink);
    this.meter = new PlayoutMeter(options.viewerTrouble);
    if (servesPlayers(options.contact.role))
      this.playout = new PlayoutBuffer(context, this.downlink, {
        neighbours: () => this.neighbours,
        isPulled: (sequence) => this.runner.isPulling(sequence),
        isPushed: (sequence) => !this.runner.isRunning || this.downlink.covers(sequence),
      });
    const { parentSet, downlink, uplink, acl, faults, playout, meter } = this;
    const dataPath = { parentSet, downlink, uplink, acl, faults, playout };
    this.strategy = new CurrentStrategy(context, dataPath, options);
    this.fetches = new FetchHandler(context, uplink, acl, runner);
    const reports = new SessionReports(context, options, { ...dataPath, meter, overload, runner });
  }

  get runner(): CurrentStrategy["runner"] {
    return this.strategy.runner;
  }

  get neighbours(): Contact[] {
    return this.runner.isRunning ? this.runner.repairCandidates() : this.downlink.edgeParents;
  }

  get repairConfig(): RepairConfig {
    const { config, clock } = this.#state;
    const { latencyMs, lastResorts } = config;
    return { latencyMs, lastResorts, sendingMs: this.uplink.blockSendMs, roundTripMs: clock.meanRoundTripMs };
  }

  /** Records the time of an event, and returns it on the source's clock. Time without CPU is held against no link. */
  beginEvent(nowMs: number): number {
    const state = this.#state;
    state.sourceNowMs = state.clock.toSource(nowMs);
    if (state.overload.onWake(nowMs)) this.downlink.excuse(state.sourceNowMs);
    return state.sourceNowMs;
  }
}
