import { Participation, type Demand } from "../../../proto/generated/halocast/v1/demand.ts";
import type {
  Head,
  HeartbeatAck,
  PeerConfig,
  RegistrarMessage,
  Term,
  Welcome,
} from "../../../proto/generated/halocast/v1/session.ts";
import { ALWAYS_WATCHED, participationIn } from "../../../common/model/demand.ts";
import { EMPTY_CONFIG } from "../../../common/model/peer-config.ts";
import { divergenceOf, lineageIn } from "../protocol/lineage.ts";
import { isInRange } from "./message-ranges.ts";
import type { PeerParts } from "./peer-parts.ts";
import type { PeerState } from "./peer-state.ts";

/** Applies the registrar's messages to a peer: its lineage, its config, its parents and its children. */
export class RegistrarInbox {
  readonly #state: PeerState;
  readonly #parts: PeerParts;

  constructor(state: PeerState, parts: PeerParts) {
    this.#state = state;
    this.#parts = parts;
  }

  /** Returns false if the message is ignored. */
  hear(message: RegistrarMessage, nowMs: number): boolean {
    const { session, playout, meter } = this.#parts;
    const { body } = message;
    if (!isInRange(message)) return false;
    const sourceNowMs = this.#parts.beginEvent(nowMs);
    if (body?.$case === "heartbeatAck") this.#state.overload.onAck(body.value, nowMs);
    if (!session.onMessage(message, this.#state.window.epoch, nowMs)) return false;
    if (playout) meter.onRegistrarMessage(message, playout.next ?? 0, nowMs);
    this.#dispatch(message, sourceNowMs, nowMs);
    return true;
  }

  /** Tells the registrar of a new demand, and applies that to the last config without waiting for the answer. */
  setDemand(demand: Demand, nowMs: number): void {
    const before = this.#state.demand;
    this.#state.demand = demand;
    if (demand.isWatched === before?.isWatched && demand.uploadShare === before.uploadShare) return;
    this.#parts.session.send({ $case: "demand", value: demand });
    if (this.#state.config !== EMPTY_CONFIG) this.#followDemand(nowMs);
  }

  #dispatch({ body }: RegistrarMessage, sourceNowMs: number, nowMs: number): void {
    const { playout, runner, strategy, parentSet, uplink, acl, probes, relay } = this.#parts;
    switch (body?.$case) {
      case "welcome":
        return this.#onWelcome(body.value, nowMs);
      case "config":
        return this.#onConfig(body.value, nowMs);
      case "wake":
        return playout?.wake(body.value, sourceNowMs);
      case "bootstrapList":
        return runner.onBootstrapList(body.value.records);
      case "denyList":
        return strategy.onDenyList(body.value, sourceNowMs);
      case "initialMass":
        return runner.onInitialMass(body.value);
      case "assignment":
        this.#state.assignedStart = body.value.start;
        return parentSet.assign(body.value);
      case "retirement":
        return uplink.retire(body.value, nowMs);
      case "grants":
        return acl.change(body.value, "registrar", nowMs);
      case "heartbeatAck":
        return this.#onAck(body.value, nowMs);
      case "probe":
        return probes.onProbe(body.value, this.#state.overload.unreportedLagMs, nowMs);
      case "packetTrain":
        return probes.onTrainRequest(body.value);
      case "report":
        return relay.judge(body.value, sourceNowMs);
      case "release":
        return this.#state.departure?.onRelease(nowMs);
      default:
        return;
    }
  }

  #onAck(ack: HeartbeatAck, nowMs: number): void {
    const { clock, overload, config, isIdle, actions } = this.#state;
    clock.sample(ack, nowMs, overload.isOngoing);
    this.#state.areSlotsShort = ack.slotsShort ?? false;
    // An idle edge keeps its connection to its first last resort open, so that waking needs no handshake.
    const [peer] = config.lastResorts;
    if (peer && isIdle) actions.push({ type: "preconnect", peer });
    if (ack.head) this.#parts.playout?.onHead(ack.head);
  }

  #onWelcome(welcome: Welcome, nowMs: number): void {
    const { window, clock } = this.#state;
    this.#parts.relay.setKey(welcome.hmacKey);
    this.#parts.acl.withdrawAssigned(nowMs);
    const terms = lineageIn(welcome);
    const start = { sequence: welcome.start, timestampMs: welcome.startTimestampMs };
    const voidFrom = divergenceOf(window.terms, terms);
    // A standby keeps the clock of the source that it takes over from, so only a restart brings another.
    if (voidFrom === undefined) clock.reset();
    if (welcome.heartbeatAck) clock.sample(welcome.heartbeatAck, nowMs);
    if (voidFrom === undefined) this.#restart(terms, start, nowMs);
    else if (voidFrom < Infinity) this.#followTakeover(terms, voidFrom, start, nowMs);
  }

  /** Begins afresh, in a lineage whose sequences have nothing to do with those before. */
  #restart(terms: readonly Term[], start: Head, nowMs: number): void {
    const { strategy, playout, parentSet } = this.#parts;
    strategy.end(this.#parts.beginEvent(nowMs));
    playout?.restart(start, this.#state.config.latencyMs);
    this.#state.window.follow(terms, 0);
    parentSet.clear();
  }

  /** Goes on into a new term with the same parents, children and strategy. */
  #followTakeover(terms: readonly Term[], voidFrom: number, start: Head, nowMs: number): void {
    const { session, playout, runner, downlink, uplink, repairConfig } = this.#parts;
    const { window, assignedStart } = this.#state;
    const hasVoidBlocks = window.highest >= voidFrom;
    window.follow(terms, voidFrom);
    const sourceNowMs = this.#state.clock.toSource(nowMs);
    playout?.rewind(voidFrom, start, sourceNowMs);
    if (!session.isPromoted) playout?.expectBacklog(repairConfig, sourceNowMs);
    this.#state.assignedStart = Math.min(assignedStart, voidFrom);
    if (hasVoidBlocks) runner.onRewind(voidFrom, this.#parts.beginEvent(nowMs));
    downlink.resubscribe();
    uplink.onNewTerm(nowMs);
  }

  #onConfig(config: PeerConfig, nowMs: number): void {
    const { session, standbys, playout, strategy, parentSet } = this.#parts;
    const wasIdle = this.#state.isIdle;
    this.#state.config = config;
    const { isIdle, sourceNowMs } = this.#state;
    session.configure(config);
    standbys.configure(config);
    if (isIdle) playout?.stop();
    if (isIdle && !wasIdle) {
      strategy.goIdle(sourceNowMs);
      parentSet.dropChosen();
    }
    this.#followDemand(nowMs);
    const source = config.lastResorts.find(({ role }) => role === "source");
    if (source) parentSet.replaceSource(source);
    strategy.configure(config, sourceNowMs);
  }

  /** A viewer counts from the moment that the edge has one, so that a registrar which never answers shows as a stall. */
  #followDemand(nowMs: number): void {
    const { uplink, session, playout, meter } = this.#parts;
    const { demand = ALWAYS_WATCHED, config, isIdle } = this.#state;
    uplink.configure(config, nowMs, demand.uploadShare);
    session.setIdle(participationIn(config) === Participation.IDLE && !demand.isWatched, nowMs);
    if (playout) meter.clockAt(nowMs).setIdle(isIdle && !demand.isWatched, nowMs);
  }
}
